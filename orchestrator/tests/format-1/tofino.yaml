switch:
  {kind: tofino, ssh: switch.example, sde: /opt/bf-sde, sde_install: /opt/bf-sde/install,
   address: 192.0.2.1, mac: "02:00:00:00:00:01", interface: eth1, port: 33/0, speed: 10G}
hosts:
  - {ssh: node1.example, address: 192.0.2.2, mac: "02:00:00:00:00:02", interface: eth1, port: 1/0, speed: 100G, fec: rs, roles: [replica]}
  - {ssh: node2.example, address: 192.0.2.3, mac: "02:00:00:00:00:03", interface: eth1, port: 2/0, speed: 40G, auto_negotiation: false, roles: [replica]}
  - {ssh: node3.example, address: 192.0.2.4, mac: "02:00:00:00:00:04", interface: eth1, port: 3/0, speed: 40G, roles: [client]}
  - {ssh: node3.example, address: 192.0.2.5, mac: "02:00:00:00:00:05", interface: eth2, port: 4/0, speed: 40G, roles: [client]}
