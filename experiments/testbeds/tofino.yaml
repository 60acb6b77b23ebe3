# Like the NetLR paper's: a Wedge 100BF-32X, six replicas, and a client machine with two ports, all at
# 40 Gbit/s. Replace the names, addresses, interfaces and ports with yours. All ports must be in one pipe.
ssh: {user: lab}

# The controller runs on the switch's CPU, and needs a link to the ASIC like any host.
switch:
  kind: tofino
  ssh: switch.example
  sde: /opt/bf-sde
  address: 192.0.2.1
  mac: "02:00:00:00:00:01"
  interface: enp4s0f0
  port: 33/0
  speed: 10G

hosts:
  - {ssh: node1.example, roles: [replica], address: 192.0.2.11, mac: "02:00:00:00:00:11", interface: ens1, port: 17/0, speed: 40G}
  - {ssh: node2.example, roles: [replica], address: 192.0.2.12, mac: "02:00:00:00:00:12", interface: ens1, port: 18/0, speed: 40G}
  - {ssh: node3.example, roles: [replica], address: 192.0.2.13, mac: "02:00:00:00:00:13", interface: ens1, port: 19/0, speed: 40G}
  - {ssh: node4.example, roles: [replica], address: 192.0.2.14, mac: "02:00:00:00:00:14", interface: ens1, port: 20/0, speed: 40G}
  - {ssh: node5.example, roles: [replica], address: 192.0.2.15, mac: "02:00:00:00:00:15", interface: ens1, port: 21/0, speed: 40G}
  - {ssh: node6.example, roles: [replica], address: 192.0.2.16, mac: "02:00:00:00:00:16", interface: ens1, port: 22/0, speed: 40G}
  - {ssh: node7.example, roles: [client], address: 192.0.2.17, mac: "02:00:00:00:00:17", interface: ens1f0, port: 23/0, speed: 40G}
  - {ssh: node7.example, roles: [client], address: 192.0.2.18, mac: "02:00:00:00:00:18", interface: ens1f1, port: 24/0, speed: 40G}
