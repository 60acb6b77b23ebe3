name: fig04
description: Figure 4. Read latency by rate, with a client at each switch. The paper gives no packet rate, so it is swept.

replicas: 4
clients: 4
workload: {keys: 1k, write_ratio: 0}
load: {warmup: 300ms, duration: 2s, timeout: 500ms}
sweep:
  switch.budget: [shared, own]
  switch.capacity: [25k, 100k]
  load.rate: [1k, 5k, 10k, 20k]
  protocol: [netcraq, netchain]

plots:
  - {title: "Figure 4: one budget for all switches", x: load.rate, y: p50_us, of: {switch.budget: shared}}
  - {title: "Figure 4: a budget each", x: load.rate, y: p50_us, of: {switch.budget: own}}

claims:
  - says: NetCRAQ's latency is lower at every rate.
    of: {protocol: netcraq}
    metric: mean_us
    below: {protocol: netchain}
    per: switch.budget
  - says: NetCRAQ's latency rises only marginally with the rate.
    of: {protocol: netcraq}
    metric: p50_us
    flat: load.rate
    within: 25%
    per: [switch.budget, switch.capacity]
    cause: A queue that is four fifths busy makes packets wait.
  - says: At 5,000 and 10,000 reads a second, NetChain's latency is 100 times NetCRAQ's.
    of: {protocol: netchain, load.rate: [5k, 10k]}
    metric: mean_us
    over: {protocol: netcraq}
    at_least: 100
    per: [switch.budget, switch.capacity]
    cause: &overload Such a gap needs NetChain to be overloaded, and is then the length of a full queue.
  - says: At 20,000, it is 1,000 times.
    of: {protocol: netchain, load.rate: 20k}
    metric: mean_us
    over: {protocol: netcraq}
    at_least: 1000
    per: [switch.budget, switch.capacity]
    cause: *overload
