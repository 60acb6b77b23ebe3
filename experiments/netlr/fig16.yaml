name: fig16
description: Figure 16. NetLR against Harmonia. This is the full Harmonia, with 128 Ki slots in three stages; the paper's has one stage and no sequence checks.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  load.rate: [10k, 20k, 30k, 40k, 50k, 60k, max, 108k]
  protocol: [netlr, netlr-paper, harmonia]

plots:
  - {title: "Figure 16a: median latency", x: goodput_rps, y: p50_us}
  - {title: "Figure 16b: p99 latency", x: goodput_rps, y: p99_us}

claims:
  - says: The two have almost the same throughput.
    of: {protocol: [netlr, netlr-paper], load.rate: [max, 108k]}
    over: {protocol: harmonia}
    about: 1
    per: load.rate
  - says: NetLR's median latency is lower.
    of: &loads {protocol: [netlr, netlr-paper], load.rate: [10k, 20k, 30k, 40k, 50k, 60k]}
    metric: p50_us
    below: {protocol: harmonia}
    cause: >-
      With 5% writes the median operation is a read of a clean key, which takes the same two hops in both
      protocols.
  - says: NetLR's p99 latency is lower.
    of: *loads
    metric: p99_us
    below: {protocol: harmonia}
