name: fig08b
description: Figure 8b. Throughput by the size of the data set.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  load.rate: [max, 108k]   # the paper's throughput is with both clients at their limit
  workload.keys: [1M, 10M, 100M]
  protocol: [netlr, netlr-paper, cr, hermes]

plots:
  - {title: "Figure 8b: the highest rate that holds", x: workload.keys, of: {load.rate: max}}
  - {title: "Figure 8b: under overload", x: workload.keys, of: {load.rate: 108k}}

claims:
  - says: The size of the data set has no effect.
    flat: workload.keys
