name: quickstart
description: NetLR against Chain Replication, on three replicas, as the load rises.

replicas: 3
workload:
  keys: 1M
  write_ratio: 5%
load:
  warmup: 500ms
  duration: 4s
sweep:
  load.rate: [2k, 5k, 10k]
  protocol: [netlr, cr]
