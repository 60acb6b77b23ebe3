name: scaling
description: The highest throughput as replicas are added, with a capacity that a laptop can emulate.

replica:
  capacity: {reads: 3680, writes: 3560}   # a fifth of a replica in the NetLR paper
load:
  rate: max
  warmup: 500ms
  duration: 2s
  timeout: 500ms
sweep:
  replicas: [1, 2, 4]
  protocol: [netlr, cr]
