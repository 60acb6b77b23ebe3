name: fig13a
description: Figure 13a. Throughput by the size of the switch's table.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  workload.distribution: [uniform, {zipf: 0.9}]
  switch.slots: [3, 6, 12, 48, 192, 2001, 192Ki]
protocol: harmonia

plots:
  - {title: "Figure 13a: throughput", x: switch.slots}
  - {title: "Figure 13a: writes that are refused", x: switch.slots, y: collision_share}

claims:
  - says: About 2,000 slots are enough.
    of: {switch.slots: 2001}
    over: {switch.slots: 192Ki}
    about: 1
    within: 5%
  - says: Fewer slots limit throughput.
    rises: switch.slots
    cause: >-
      A write that finds its slots taken is refused, and costs no replica any time. A rate holds while 99% of
      operations succeed, which at 5% writes lets a fifth of the writes be refused.
  - says: With too few slots, a skewed workload suffers more.
    of: {switch.slots: [3, 6, 12], workload.distribution: {zipf: 0.9}}
    below: {workload.distribution: uniform}
    cause: >-
      A write that finds its slots taken is refused at once, and a hot key's writes share its one slot. So skew
      causes no more refusals.
