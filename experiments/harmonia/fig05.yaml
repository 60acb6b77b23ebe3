name: fig05
description: Figure 5. Latency against throughput, with only reads and with only writes.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  workload.write_ratio: [0, 100%]
  load.rate: [100k, 300k, 500k, 700k, 1500k, 2300k, max]
  protocol: [harmonia, cr]

plots:
  - {title: "Figure 5a: only reads", x: goodput_rps, y: p50_us, of: {workload.write_ratio: 0}}
  - title: "Figure 5b: only writes"
    x: goodput_rps
    y: p50_us
    of: {workload.write_ratio: 100%, load.rate: [100k, 300k, 500k, 700k, max]}

claims:
  - says: With only reads, Harmonia has three times the throughput of CR.
    of: {protocol: harmonia, load.rate: max, workload.write_ratio: 0}
    over: {protocol: cr}
    about: 3
  - says: With only writes, the two have the same throughput.
    of: {protocol: harmonia, load.rate: max, workload.write_ratio: 100%}
    over: {protocol: cr}
    about: 1
    within: 5%
  - says: With only writes, the two have the same latency.
    of: {protocol: harmonia, load.rate: [100k, 300k, 500k, 700k], workload.write_ratio: 100%}
    metric: mean_us
    over: {protocol: cr}
    about: 1
    within: 5%
