name: fig14
description: Figure 14. Uniform keys against one hot key.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  load.rate: [max, 108k]   # the paper's throughput is with both clients at their limit
  workload.distribution: [uniform, hot]
  protocol: [netlr, netlr-paper, cr, hermes]

plots:
  - {title: "Figure 14: the highest rate that holds", x: workload.distribution, of: {load.rate: max}}
  - {title: "Figure 14: under overload", x: workload.distribution, of: {load.rate: 108k}}

claims:
  - says: NetLR's throughput with uniform keys is 1.16 times that with a hot key.
    of: {protocol: [netlr, netlr-paper], workload.distribution: uniform}
    over: {workload.distribution: hot}
    about: 1.16
    within: 6.9%   # half of the stated loss
    per: load.rate
    cause: >-
      In `netlr` a dirty key's reads follow the last replica that showed its newest value, which keeps
      changing, so they stay spread. As printed, a write is never answered if a newer one's acknowledgement
      comes before its last, and `rate: max` stops where 1% of operations are lost, with replicas still idle.
  - says: Hermes's is 5.52 times that with a hot key.
    of: {protocol: hermes, workload.distribution: uniform}
    over: {workload.distribution: hot}
    about: 5.52
    per: load.rate
    cause: >-
      Here a request that waits for an invalid key costs its replica nothing, and all waiting writes start
      together. So a hot key adds latency, and costs little capacity.
  - says: CR loses nothing.
    of: {protocol: cr}
    flat: workload.distribution
    per: load.rate
  - says: NetLR has the highest throughput in both workloads.
    of: {protocol: [netlr, netlr-paper]}
    above: {protocol: [cr, hermes]}
    per: load.rate
    cause: >-
      As printed, NetLR leaves overlapping writes of one key unanswered, so `rate: max` stops where 1% of
      operations are lost, with replicas still idle.
