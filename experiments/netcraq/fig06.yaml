name: fig06
description: Figure 6. Reads at the head, by the length of the chain.

topology: {clients_at: switch-0}
switch: {capacity: 25k}   # the paper gives none; a ratio of throughputs does not depend on it
workload: {keys: 1k, write_ratio: 0}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 500ms}
sweep:
  switch.budget: [shared, own]
  replicas: [4, 5, 6, 7, 8]
  protocol: [netcraq, netchain]

plots:
  - {title: Figure 6, x: replicas}

claims:
  - says: NetCRAQ's throughput does not depend on the length of the chain.
    of: {protocol: netcraq}
    flat: replicas
    per: switch.budget
  - says: From 4 to 8 switches, NetChain's throughput halves.
    of: {protocol: netchain, replicas: 8}
    over: {replicas: 4}
    about: 0.5
    per: switch.budget
    cause: With a budget each, a longer chain also has more switches to do the work.
  - says: With 8 switches, NetCRAQ has 9.46 times the throughput of NetChain.
    of: {protocol: netcraq, replicas: 8}
    over: {protocol: netchain}
    about: 9.46
    per: switch.budget
    cause: NetChain's read and its reply pass 15 switches in all, and none more than twice, against 1.
