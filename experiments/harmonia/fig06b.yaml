name: fig06b
description: Figure 6b. Throughput by write ratio.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  workload.write_ratio: [0, 5%, 20%, 40%, 60%, 80%, 100%]
  protocol: [harmonia, cr]

plots:
  - {title: Figure 6b, x: workload.write_ratio}

claims:
  - says: CR is bounded by one server.
    of: {protocol: cr}
    at_most: 920k
  - says: Harmonia's lead shrinks as writes grow.
    of: {protocol: harmonia}
    over: {protocol: cr}
    falls: workload.write_ratio
