name: fig07b
description: Figure 7b. Throughput by the number of keys.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  workload.keys: [1M, 10M, 100M]
  protocol: [harmonia, cr]

plots:
  - {title: Figure 7b, x: workload.keys}

claims:
  - says: Harmonia is ahead of CR with any number of keys.
    of: {protocol: harmonia}
    above: {protocol: cr}
  - says: The number of keys has no effect.
    flat: workload.keys
  - says: NetCache and NetChain are faster, but only for about 64 K objects of under 128 bytes (Figure 12).
    needs: NetCache, and an ASIC, since a simulated `netchain` is as fast as `switch.capacity` says
