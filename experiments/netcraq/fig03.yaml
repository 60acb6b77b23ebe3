name: fig03
description: Figure 3. Reads by the switch at which they enter, from the head (0) to the tail (3).

replicas: 4
switch: {capacity: 25k}   # the paper gives none; a ratio of throughputs does not depend on it
workload: {keys: 1k, write_ratio: 0}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 500ms}
sweep:
  switch.budget: [shared, own]
  topology.clients_at: [0, 1, 2, 3]
  options.clean_reads: [true, false]   # false: as if every key were dirty
  protocol: [netcraq, netchain]

plots:
  - {title: "Figure 3: one budget for all switches", x: topology.clients_at, of: {switch.budget: shared}}
  - {title: "Figure 3: a budget each", x: topology.clients_at, of: {switch.budget: own}}

claims:
  - says: Clean reads do not depend on the distance from the tail.
    of: {protocol: netcraq, options.clean_reads: true}
    flat: topology.clients_at
    per: switch.budget
  - says: At the head, clean reads have 4.08 times the throughput of NetChain.
    of: {protocol: netcraq, options.clean_reads: true, topology.clients_at: 0}
    over: {protocol: netchain}
    about: 4.08
    per: switch.budget
    cause: >-
      NetChain's read and its reply pass 7 switches in all, and none more than twice, against 1. Here every pass costs
      the same, and the clients cost nothing.
  - says: At the tail, dirty reads have 22% more throughput than NetChain.
    of: {protocol: netcraq, options.clean_reads: false, topology.clients_at: 3}
    over: {protocol: netchain}
    about: 1.22
    within: 5%
    per: switch.budget
    cause: &size The paper credits the shorter header. Here, as on an ASIC, a packet's cost does not depend on it.
  - says: At the head, dirty reads have 10.5% more throughput than NetChain.
    of: {protocol: netcraq, options.clean_reads: false, topology.clients_at: 0}
    over: {protocol: netchain}
    about: 1.105
    within: 5%
    per: switch.budget
    cause: *size
