name: fig11
description: Figure 11. One to three racks of four replicas, with Harmonia in the spine.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
topology: {bandwidth: 100Gbit}
load: {warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  topology.rack_size: [4, 0]   # 0: the same replicas on one switch
  load.rate: [max, 100k]
  replicas: [4, 8, 12]
  protocol: [harmonia, cr]

plots:
  - {title: Figure 11a, x: replicas, of: {topology.rack_size: 4, load.rate: max}}
  - {title: Figure 11b, x: replicas, y: read_p50_us, of: {protocol: harmonia, load.rate: 100k}}

claims:
  - says: Harmonia goes on scaling with more racks.
    of: {protocol: harmonia, topology.rack_size: 4, load.rate: max}
    rises: replicas
  - says: The one Harmonia switch is no bottleneck.
    of: {protocol: harmonia, topology.rack_size: 4, load.rate: max}
    over: {topology.rack_size: 0}
    about: 1
  - says: Latency is higher across racks.
    of: {protocol: harmonia, topology.rack_size: 4, load.rate: 100k}
    metric: read_p50_us
    above: {topology.rack_size: 0}
  - says: The increase is at most a tenth of an operation's own time.
    of: {protocol: harmonia, topology.rack_size: 4, load.rate: 100k}
    metric: read_p50_us
    over: {topology.rack_size: 0}
    at_most: 1.1
    cause: A read crosses four more links, of 5 us each, and takes a replica 54 us.
