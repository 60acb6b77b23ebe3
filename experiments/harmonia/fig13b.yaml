name: fig13b
description: Figure 13b. The paper puts keys into the dirty set by hand. Here fewer keys make a larger share of them dirty.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  workload.keys: [1, 10, 100, 1k, 1M]
protocol: harmonia

plots:
  - {title: "Figure 13b: throughput", x: workload.keys}
  - {title: "Figure 13b: reads of dirty keys", x: workload.keys, y: dirty_read_share}

claims:
  - says: Throughput is lower when more of the keys are dirty.
    rises: workload.keys
