name: all-protocols
description: Every shipped protocol whose replicas are hosts, on the same workloads, with three replicas.

replicas: 3
replica:
  capacity: {reads: 18400, writes: 17800}
load: {warmup: 500ms, duration: 3s, timeout: 500ms}
membership: {lease: 50ms}
sweep:
  workload:
    - {write_ratio: 5%, distribution: uniform}
    - {write_ratio: 50%, distribution: uniform}
    - {write_ratio: 5%, distribution: {zipf: 0.99}}
  load.rate, faults:
    - [max, []]
    - [4k, []]                                # for latency and messages, at a rate that all hold
    - [4k, [{at: 1s, kill: replica-0}]]       # the head, the leader or the primary, where there is one
  protocol: [unreplicated, netlr, netlr-paper, cr, craq, pb, hermes, vr, nopaxos, harmonia, harmonia-pb, harmonia-vr,
             harmonia-nopaxos, archon, c-quorum, nice, noob]

plots:
  - {title: The highest rate that holds, x: protocol, of: {load.rate: max}}
  - {title: "The p99 at 4,000 a second", x: protocol, y: p99_us, of: {load.rate: 4k, faults: []}}
