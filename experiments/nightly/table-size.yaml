name: table-size
description: The switch's hash table, from far too small to its full size.

replicas: 4
repeats: 5
replica:
  capacity: {reads: 3680, writes: 3560}   # a fifth of a replica in the NetLR paper, which a laptop can emulate
workload: {write_ratio: 50%}
load: {rate: 2k, warmup: 250ms, duration: 2s, timeout: 500ms}
sweep:
  switch.slots: [4, 256, 128Ki]
  protocol: [netlr, harmonia]

plots:
  - {title: Writes that meet a taken slot, x: switch.slots, y: collision_share}
  - {title: Operations lost, x: switch.slots, y: lost_share}

expect:
  - says: A larger table has fewer collisions.
    of: {protocol: netlr}
    metric: collision_share
    falls: switch.slots
  - says: With the full table, next to nothing is lost.
    of: {switch.slots: 128Ki}
    metric: lost_share
    at_most: 0.5%
