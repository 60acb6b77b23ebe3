name: with-skew
description: Not in the paper. Throughput as keys grow more skewed.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, rate: max, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  workload.distribution.zipf: [0, 0.6, 0.8, 0.9, 1, 1.2]
  protocol: [netlr, cr, hermes, harmonia]

plots:
  - {title: The highest rate by skew, x: workload.distribution.zipf}
  - {title: Dirty reads by skew, x: workload.distribution.zipf, y: dirty_read_share, of: {protocol: [netlr, harmonia]}}
