name: fig08a
description: Figure 8a. Throughput by store. On a testbed with a machine for each replica, add `--set replica.capacity=native --set scale=1`.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  replica.store: [redis, mongodb, mysql]
  protocol: [harmonia, cr]

plots:
  - {title: Figure 8a, x: replica.store}

claims:
  - says: Harmonia is ahead of CR with every store.
    of: {protocol: harmonia}
    above: {protocol: cr}
    per: replica.store
