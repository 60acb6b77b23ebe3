# Seven machines, one of which runs the software switch. Replace the names and addresses with yours.
ssh:
  user: lab
  identity_file: ~/.ssh/id_ed25519

switch: {kind: software, ssh: node0.example, address: 192.0.2.10}

hosts:
  - {ssh: node1.example, address: 192.0.2.11, roles: [replica], slots: 1}
  - {ssh: node2.example, address: 192.0.2.12, roles: [replica], slots: 1}
  - {ssh: node3.example, address: 192.0.2.13, roles: [replica], slots: 1}
  - {ssh: node4.example, address: 192.0.2.14, roles: [replica], slots: 1}
  - {ssh: node5.example, address: 192.0.2.15, roles: [client]}
  - {ssh: node6.example, address: 192.0.2.16, roles: [client]}
