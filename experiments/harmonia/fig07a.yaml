name: fig07a
description: Figure 7a. Throughput by the size of a value, on the paper's links of 40 Gbit/s.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
network: {bandwidth: 40Gbit}
sweep:
  workload.value_size: [16, 128, 1Ki, 4Ki, 16Ki]
  protocol: [harmonia, cr]

plots:
  - {title: Figure 7a, x: workload.value_size}

claims:
  - says: Harmonia is ahead of CR at every size.
    of: {protocol: harmonia}
    above: {protocol: cr}
  - says: Throughput falls with larger values, as the servers spend more time on each.
    needs: "`native` replicas on machines of their own, since an emulated one takes the same time for any value"
