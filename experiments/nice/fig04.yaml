name: fig04
description: Figure 4. The time of a get, by the way that it is routed.

replicas: 15
network: {bandwidth: 1Gbit}
replica:
  capacity: {reads: 18400, writes: 17800}   # the paper gives none; these are the NetLR paper's
gateway: {capacity: 36800}                  # as many messages as a node
clients: 1
load: {concurrency: 1, warmup: 200ms, duration: 2s, timeout: 1s}
workload: {keys: 100, write_ratio: 0}
options: {consistency: primary_only}
sweep:
  workload.value_size: [4, 1Ki, 16Ki, 64Ki, 256Ki, 1Mi]
  options.access: [rac, rag, rog]
  protocol: [nice, noob]

plots:
  - {title: Figure 4, x: workload.value_size, y: mean_us}

claims:
  - says: NICE is as fast as a replica-aware client.
    of: {protocol: noob, options.access: rac}
    metric: mean_us
    over: {protocol: nice}
    about: 1
  - says: With small objects, a replica-aware gateway takes 1.5 times as long.
    of: {protocol: noob, options.access: rag, workload.value_size: [4, 1Ki, 16Ki]}
    metric: mean_us
    over: {protocol: nice}
    about: 1.5
    average: true
    cause: &hop A further hop costs two links, and as much time at its server as the get itself.
  - says: With small objects, an oblivious gateway takes twice as long.
    of: {protocol: noob, options.access: rog, workload.value_size: [4, 1Ki, 16Ki]}
    metric: mean_us
    over: {protocol: nice}
    about: 2
    average: true
    cause: *hop
  - says: With large objects, the transfer dominates.
    of: {protocol: noob, workload.value_size: 1Mi}
    metric: mean_us
    over: {protocol: nice}
    about: 1
