name: skew
description: Popular keys, which reads meet while they are being written.

replicas: 4
repeats: 5
replica:
  capacity: {reads: 3680, writes: 3560}   # a fifth of a replica in the NetLR paper, which a laptop can emulate
workload: {write_ratio: 20%}
load: {rate: 1500, warmup: 250ms, duration: 2s, timeout: 500ms, retries: 4}
sweep:
  workload.distribution: [{zipf: 0.99}, hot]
  protocol: [netlr, cr, hermes, harmonia]

plots:
  - {title: p99 latency, x: workload.distribution, y: p99_us}
  - {title: Operations lost, x: workload.distribution, y: lost_share}

expect:
  - says: Next to nothing is lost.
    metric: lost_share
    at_most: 0.5%
  - says: On one key, reads do meet writes, so the checker has something to check.
    of: {protocol: [netlr, harmonia], workload.distribution: hot}
    metric: dirty_read_share
    at_least: 2%
