name: with-repairs
description: Not in the paper. What the repairs of `netlr` cost, against the algorithm as printed.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  load.rate: [10k, max]
  workload.distribution: [uniform, hot]
  workload.write_ratio: [5%, 50%, 100%]
  protocol: [netlr, netlr-paper]

plots:
  - {title: The highest rate, x: workload.write_ratio, of: {load.rate: max}}
  - {title: Latency at a fixed rate, x: workload.write_ratio, y: p99_us, of: {load.rate: 10k}}

claims:
  - says: The repairs cost no throughput.
    of: {protocol: netlr, load.rate: max}
    over: {protocol: netlr-paper}
    at_least: 0.98
    per: workload.distribution
  - says: The repairs add no latency.
    of: {protocol: netlr, load.rate: 10k}
    over: {protocol: netlr-paper}
    metric: p99_us
    at_most: 1.02
    per: workload.distribution
