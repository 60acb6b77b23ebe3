name: fig12-13
description: Figures 12 and 13. Latency with only reads, and with only writes.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  workload.write_ratio: [0, 100%]
  load.rate: [2k, 5k, 10k, 15k, 20k, 40k, 60k, max]
  protocol: [netlr, netlr-paper, cr, hermes]

plots:
  - {title: "Figure 12a: only reads", x: goodput_rps, y: p50_us, of: &reads {workload.write_ratio: 0}}
  - {title: "Figure 12b: only writes", x: goodput_rps, y: p50_us, of: &writes {workload.write_ratio: 100%, load.rate: [2k, 5k, 10k, 15k, 20k, max]}}
  - {title: "Figure 13a: only reads", x: goodput_rps, y: p99_us, of: *reads}
  - {title: "Figure 13b: only writes", x: goodput_rps, y: p99_us, of: *writes}

claims:
  - says: NetLR has the lowest p99 latency in both workloads.
    of: {protocol: [netlr, netlr-paper], load.rate: [2k, 5k, 10k, 15k]}
    metric: p99_us
    below: {protocol: [cr, hermes]}
    per: workload.write_ratio
  - says: Hermes has the lowest throughput with only writes.
    of: {protocol: hermes, workload.write_ratio: 100%, load.rate: max}
    below: {protocol: [cr, netlr, netlr-paper]}
