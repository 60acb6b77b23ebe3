name: table1
description: Table 1. What one write costs, counted from packets.

replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, rate: 1k, warmup: 500ms, duration: 3s, timeout: 1s}
workload: {write_ratio: 100%}
options: {spread_writes: false}   # one coordinator, so that Hermes's busiest replica is the table's
sweep:
  replicas: [2, 3, 4, 5, 6]
  protocol: [netlr, netlr-paper, cr, hermes, harmonia]

plots:
  - {title: "Table 1: messages", x: replicas, y: write_messages}
  - {title: "Table 1: hops", x: replicas, y: write_hops}

claims:
  - says: The busiest replica handles 2 messages for a write.
    of: {protocol: [netlr, netlr-paper, cr, harmonia]}
    metric: write_messages
    about: 2
    within: 2%
  - says: Hermes's coordinator handles 3n − 1 messages, or 11 with four replicas.
    of: {protocol: hermes, replicas: 4}
    metric: write_messages
    about: 11
    within: 2%
  - says: A write takes 2 hops in NetLR.
    of: {protocol: [netlr, netlr-paper]}
    metric: write_hops
    about: 2
    within: 2%
  - says: A write takes 4 hops in Hermes.
    of: {protocol: hermes}
    metric: write_hops
    about: 4
    within: 2%
  - says: A write takes n + 1 hops in a chain, or 5 with four replicas.
    of: {protocol: [cr, harmonia], replicas: 4}
    metric: write_hops
    about: 5
    within: 2%
