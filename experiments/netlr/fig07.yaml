name: fig07
description: Figure 7. Latency against throughput, at 5% writes.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  load.rate: [5k, 10k, 15k, 25k, 35k, 45k, 55k, 65k, max]
  protocol: [netlr, netlr-paper, cr, hermes]

plots:
  - {title: "Figure 7a: median latency", x: goodput_rps, y: p50_us}
  - {title: "Figure 7b: p99 latency", x: goodput_rps, y: p99_us}

claims:
  - says: NetLR has the lowest median latency at every throughput.
    of: &loads {protocol: [netlr, netlr-paper], load.rate: [5k, 10k, 15k, 25k, 35k, 45k, 55k]}
    metric: p50_us
    below: {protocol: [cr, hermes]}
    cause: >-
      At low load the median operation is a read that meets no queue, and that takes the same two hops in
      every protocol. NetLR leads once the others' replicas have queues.
  - says: NetLR has the lowest p99 latency at every throughput.
    of: *loads
    metric: p99_us
    below: {protocol: [cr, hermes]}
  - says: CR saturates first.
    of: {protocol: cr, load.rate: max}
    below: {protocol: [hermes, netlr, netlr-paper]}
  - says: Hermes saturates before NetLR.
    of: {protocol: hermes, load.rate: max}
    below: {protocol: [netlr, netlr-paper]}
