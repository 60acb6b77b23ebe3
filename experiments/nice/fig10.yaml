name: fig10
description: Figure 10. One object, with as many clients as it has copies. One client puts it, and the rest get it.

replicas: 15
network: {bandwidth: 1Gbit}
replica:
  capacity: {reads: 18400, writes: 17800}   # the paper gives none; these are the NetLR paper's
load: {warmup: 200ms, duration: 2s, timeout: 1s}
workload: {distribution: hot, writers: 1}
sweep:
  workload.value_size: [4, 1Mi]
  clients, load.concurrency, options.copies: [3, 5, 7, 9]
  options:   # 2PC has load balancers. The paper does not say how many, so ours has no limit
    - {consistency: primary_only, access: rac}
    - {consistency: 2pc, access: rag}
  protocol: [nice, noob]

plots:
  - {title: "Figure 10a: 4 bytes", x: clients, y: mean_us, of: {workload.value_size: 4}}
  - {title: "Figure 10b: 1 MiB", x: clients, y: mean_us, of: {workload.value_size: 1Mi}}

claims:
  - says: NICE is the fastest.
    of: {protocol: nice}
    metric: mean_us
    below: {protocol: noob}
    per: workload.value_size
  - says: Primary-only replication takes up to 7.5 times as long.
    of: {protocol: noob, options.consistency: primary_only, clients: 9}
    metric: mean_us
    over: {protocol: nice}
    about: 7.5
    per: workload.value_size
    cause: The primary does all the work. So the ratio is that of its messages with 4 bytes, and of its transfers with 1 MiB.
  - says: 2PC takes up to 5.5 times as long.
    of: {protocol: noob, options.consistency: 2pc, clients: 9}
    metric: mean_us
    over: {protocol: nice}
    about: 5.5
    per: workload.value_size
    cause: 2PC spreads its gets too, and its slow puts are a small share of the operations.
