format: 1
ssh: {user: bench, known_hosts: known_hosts, timeout: 20s}
directory: .cache/netlr-bench
switch: {kind: software, ssh: node0.example, address: 192.0.2.1, cpus: 1}
hosts:
  - {ssh: "other@node1.example:2222", address: 192.0.2.2, roles: [replica], slots: 2, cpus: [2, 3]}
  - {ssh: node2.example, address: 192.0.2.3, roles: client}
