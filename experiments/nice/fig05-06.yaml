name: fig05-06
description: Figures 5 and 6. The time of a put and its load on the links, against primary-only replication.

replicas: 15
network: {bandwidth: 1Gbit}
replica:
  capacity: {reads: 18400, writes: 17800}   # the paper gives none; these are the NetLR paper's
gateway: {capacity: 36800}                  # as many messages as a node
clients: 1
load: {concurrency: 1, warmup: 200ms, duration: 2s, timeout: 1s}
workload: {keys: 100, write_ratio: 100%}
options: {consistency: primary_only}
sweep:
  workload.value_size: [4, 1Ki, 16Ki, 64Ki, 256Ki, 1Mi]
  options.access: [rac, rag, rog]
  protocol: [nice, noob]

plots:
  - {title: Figure 5, x: workload.value_size, y: mean_us}
  - {title: Figure 6, x: workload.value_size, y: link_bytes}

claims:
  - says: NICE is faster at every size.
    of: {protocol: nice}
    metric: mean_us
    below: {protocol: noob}
    cause: With small objects messages count, and NICE's second phase costs more than its multicast saves.
  - says: A put by a replica-aware client takes up to 2.6 times as long.
    of: {protocol: noob, options.access: rac, workload.value_size: 1Mi}
    metric: mean_us
    over: {protocol: nice}
    about: 2.6
    cause: &links Here a large put takes just the time of its transfers. The paper's also wait for a disk.
  - says: Through a replica-aware gateway, up to 3.4 times.
    of: {protocol: noob, options.access: rag, workload.value_size: 1Mi}
    metric: mean_us
    over: {protocol: nice}
    about: 3.4
    cause: *links
  - says: Through an oblivious gateway, up to 4.3 times.
    of: {protocol: noob, options.access: rog, workload.value_size: 1Mi}
    metric: mean_us
    over: {protocol: nice}
    about: 4.3
    cause: *links
  - says: NOOB loads the links 1.7 to 3.5 times as much, at any size.
    of: {protocol: noob}
    metric: link_bytes
    over: {protocol: nice}
    at_least: 1.7
    at_most: 3.5
    per: options.access
    cause: >-
      An object crosses 4 links in NICE, and 6, 8 or nearly 10 in NOOB. With small objects, the headers of NICE's
      second phase outweigh that.
