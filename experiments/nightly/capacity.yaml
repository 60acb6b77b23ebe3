name: capacity
description: The highest rate that holds, with 20% writes.

replicas: 4
repeats: 5
replica:
  capacity: {reads: 3680, writes: 3560}   # a fifth of a replica in the NetLR paper, which a laptop can emulate
workload: {write_ratio: 20%}
load: {rate: max, warmup: 250ms, duration: 2s, timeout: 500ms}
sweep:
  protocol: [netlr, cr, hermes, harmonia]

plots:
  - {title: The highest rate that holds, x: protocol}

# The message counts give 9.1k for netlr and harmonia, 5.1k for hermes and 3.7k for cr.
expect:
  - says: Reads at every replica give over twice the throughput of a chain.
    of: {protocol: [netlr, harmonia]}
    over: {protocol: cr}
    at_least: 2
  - says: Hermes lies between a chain and NetLR.
    of: {protocol: hermes}
    over: {protocol: cr}
    at_least: 1.1
    at_most: 2
