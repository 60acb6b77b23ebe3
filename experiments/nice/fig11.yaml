name: fig11
description: Figure 11, at a tenth of its length. A node fails and comes back, under three clients that use all partitions.

replicas: 15
network: {bandwidth: 1Gbit}
replica:
  capacity: {reads: 18400, writes: 17800}   # the paper gives none; these are the NetLR paper's
protocol: nice
clients: 3
load: {concurrency: 3, warmup: 200ms, duration: 12s, timeout: 200ms}
workload: {keys: 1k, write_ratio: 20%, value_size: 1k}
faults:
  - {at: 3s, kill: replica-2}
  - {at: 9s, restart: replica-2}

plots:
  - {title: Figure 11, x: time}

claims:
  - says: A failure stops puts for less than 2 seconds.
    metric: recovery_ms
    at_most: 2s
  - says: A handoff node serves in its place, and the node rejoins, with no lasting loss of throughput.
    recovers: 1s
