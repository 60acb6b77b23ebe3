name: fig05
description: Figure 5. Throughput by write ratio, with a client at each switch.

replicas: 4
clients: 4
switch: {capacity: 25k}   # the paper gives none; a ratio of throughputs does not depend on it
workload: {keys: 1k}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 500ms}
sweep:
  switch.budget: [shared, own]
  workload.write_ratio: [0, 25%, 50%, 75%, 100%]
  protocol: [netcraq, netchain]

plots:
  - {title: Figure 5, x: workload.write_ratio}
  - title: "Figure 5: dirty keys"
    x: workload.write_ratio
    y: dirty_read_share
    of: {protocol: netcraq, workload.write_ratio: [0, 25%, 50%, 75%]}

claims:
  - says: NetCRAQ serves more than twice the reads of NetChain at every write ratio.
    of: {protocol: netcraq, workload.write_ratio: [0, 25%, 50%, 75%]}
    over: {protocol: netchain}
    at_least: 2
    per: [switch.budget, workload.write_ratio]
    cause: >-
      Reads and writes share the switches. A write passes as many of them in NetCRAQ as in NetChain, and its
      acknowledgement passes them all again.
