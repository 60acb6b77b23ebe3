name: fig06a
description: Figure 6a. The highest throughput at a fixed rate of writes. It counts those writes, where the paper plots the reads alone.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  load.write_rate: [10k, 100k, 200k, 400k, 600k, 780k]
  protocol: [harmonia, cr]

plots:
  - {title: "Figure 6a: reads and writes", x: load.write_rate}

claims:
  - says: At a low rate of writes, Harmonia has three times the throughput of CR.
    of: {protocol: harmonia, load.write_rate: 10k}
    over: {protocol: cr}
    about: 3
  - says: At a high rate of writes, the two are alike.
    of: {protocol: harmonia, load.write_rate: 780k}
    over: {protocol: cr}
    about: 1
