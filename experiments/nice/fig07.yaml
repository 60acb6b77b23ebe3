name: fig07
description: Figure 7. The bytes at the primary over those at a secondary, for puts of one object.

replicas: 15
network: {bandwidth: 1Gbit}
replica:
  capacity: {reads: 18400, writes: 17800}   # the paper gives none; these are the NetLR paper's
gateway: {capacity: 36800}                  # as many messages as a node
clients: 1
load: {concurrency: 1, warmup: 200ms, duration: 2s, timeout: 1s}
workload: {distribution: hot, write_ratio: 100%, value_size: 1Mi}
options: {consistency: primary_only}
sweep:
  options.access: [rac, rag, rog]
  protocol: [nice, noob]

plots:
  - {title: Figure 7, x: options.access, y: byte_skew}

claims:
  - says: In NICE, the primary and the secondaries are equally loaded.
    of: {protocol: nice}
    metric: byte_skew
    about: 1
  - says: In NOOB, the primary has three times the load.
    of: {protocol: noob}
    metric: byte_skew
    about: 3
    per: options.access
    cause: An oblivious gateway also sends some puts through each secondary.
