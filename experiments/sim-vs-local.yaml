name: sim-vs-local
description: The same emulated replicas, to run on sim and on local and compare.

replicas: 4
replica:
  capacity: {reads: 3680, writes: 3560}   # a fifth of a replica in the NetLR paper
load:
  warmup: 500ms
  duration: 2s
  timeout: 500ms
sweep:
  load.rate: [2k, max]
  protocol: [netlr, cr]
  workload.write_ratio: [5%, 50%]
