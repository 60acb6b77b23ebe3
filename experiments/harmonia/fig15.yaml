name: fig15
description: Figure 15. The switch stops, and comes back empty. The paper gives no rate; this one is twice what CR can serve.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {rate: 1800k, warmup: 300ms, duration: 12s, timeout: 10ms}
faults:
  - {at: 4s, switch_down: 3s}
protocol: harmonia

plots:
  - {title: "Figure 15: the switch fails", x: time}

claims:
  - says: Within a few seconds of the switch's return, throughput is at its earlier level.
    recovers: 2s
