name: fig17
description: Figure 17. Latency against the full Harmonia, by write ratio. The paper gives no rate; both hold this one with only writes.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, rate: 10k, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  workload.write_ratio: [5%, 25%, 50%, 75%, 100%]
  protocol: [netlr, netlr-paper, harmonia]

plots:
  - {title: "Figure 17a: median latency", x: workload.write_ratio, y: p50_us}
  - {title: "Figure 17b: p99 latency", x: workload.write_ratio, y: p99_us}

claims:
  - says: NetLR's p99 latency is lower at every write ratio.
    of: {protocol: [netlr, netlr-paper]}
    metric: p99_us
    below: {protocol: harmonia}
  - says: Its lead in median latency grows with the write ratio.
    of: {protocol: [netlr, netlr-paper]}
    metric: p50_us
    over: {protocol: harmonia}
    falls: workload.write_ratio
    cause: >-
      While most operations are reads, the medians are equal. With only writes, the queue at a replica
      lengthens NetLR's short median by a larger share than Harmonia's long one.
