name: fig03
description: Figure 3. The p99 latency against throughput. The paper gives no capacity for the coordinator, so it is swept.

replicas: 5
replica:
  capacity: {reads: 18400, writes: 17800}   # the paper gives none; these are its author's in the NetLR paper
workload: {value_size: 4}
load: {warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  gateway.capacity: [125k, 250k, native]
  load.rate: [2k, 6k, 10k, 14k, 20k, 26k]
  protocol: [archon, c-quorum]

plots:
  - {title: Figure 3, x: goodput_rps, y: p99_us}

claims:
  - says: Archon has a lower p99 than C-Quorum.
    of: {protocol: archon}
    metric: p99_us
    below: {protocol: c-quorum}
    per: gateway.capacity
  - says: The gap grows with the load, as the coordinator becomes the bottleneck.
    of: {protocol: c-quorum, load.rate: [2k, 6k, 10k, 14k]}   # those that every capacity holds
    metric: p99_us
    over: {protocol: archon}
    rises: load.rate
    per: gateway.capacity
    cause: >-
      The gap is tested as a ratio. Unless the coordinator is the bottleneck, it adds about the same time at
      any load, while the replicas' queues lengthen both latencies.
