name: fig11
description: Figure 11. Throughput by write ratio.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  load.rate: [max, 108k]   # the paper's throughput is with both clients at their limit
  workload.write_ratio: [0, 5%, 25%, 50%, 75%, 100%]
  protocol: [netlr, netlr-paper, cr, hermes]

plots:
  - {title: "Figure 11: the highest rate that holds", x: workload.write_ratio, of: {load.rate: max}}
  - {title: "Figure 11: under overload", x: workload.write_ratio, of: {load.rate: 108k}}

claims:
  - says: CR's throughput does not depend on the write ratio.
    of: {protocol: cr}
    flat: workload.write_ratio
    per: load.rate
  - says: Throughput falls as writes grow, in Hermes and in NetLR.
    of: {protocol: [hermes, netlr, netlr-paper]}
    falls: workload.write_ratio
    per: load.rate
  - says: With only writes, CR has 1.08 times the throughput of NetLR, which is thus 0.926 of it.
    of: {protocol: [netlr, netlr-paper], workload.write_ratio: 100%}
    over: {protocol: cr}
    about: 0.926
    within: 4%   # half of the stated loss
    per: load.rate
    cause: >-
      The paper puts CR's lead down to writes that meet a taken slot. Here such a write costs no replica any
      time, and others are ready to take its place, so both protocols keep a replica fully busy.
