name: write-ratio
description: Latency from only reads to only writes, at a rate that every protocol holds.

replicas: 4
repeats: 5
replica:
  capacity: {reads: 3680, writes: 3560}   # a fifth of a replica in the NetLR paper, which a laptop can emulate
load: {rate: 1k, warmup: 250ms, duration: 2s, timeout: 500ms}
sweep:
  workload.write_ratio: [0, 50%, 100%]
  protocol: [netlr, cr, hermes, harmonia]

plots:
  - {title: Median latency, x: workload.write_ratio, y: p50_us}
  - {title: p99 latency, x: workload.write_ratio, y: p99_us}
  - {title: Operations lost, x: workload.write_ratio, y: lost_share}

expect:
  - says: Next to nothing is lost.
    metric: lost_share
    at_most: 0.5%
  - says: With only writes, NetLR's single round trip is the quickest.
    of: {protocol: netlr, workload.write_ratio: 100%}
    metric: p50_us
    below: {protocol: [cr, hermes, harmonia]}
  - says: A write takes two hops in NetLR.
    of: {protocol: netlr, workload.write_ratio: [50%, 100%]}
    metric: write_hops
    about: 2
    within: 1%
