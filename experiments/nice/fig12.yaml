name: fig12
description: Figure 12. YCSB's workloads C and F, with ten clients.

replicas: 15
network: {bandwidth: 1Gbit}
replica:
  capacity: {reads: 18400, writes: 17800}   # the paper gives none; these are the NetLR paper's
clients: 10
load: {concurrency: 10, warmup: 200ms, duration: 2s, timeout: 1s}
sweep:
  workload.ycsb: [workloadc, workloadf]
  options:   # 2PC has load balancers. The paper does not say how many, so ours has no limit
    - {consistency: primary_only, access: rac}
    - {consistency: 2pc, access: rag}
  protocol: [nice, noob]

plots:
  - {title: Figure 12, x: workload.ycsb}

claims:
  - says: NICE has the highest throughput.
    of: {protocol: nice}
    above: {protocol: noob}
    per: workload.ycsb
    cause: &few Ten clients leave even the busiest of 15 nodes idle for much of the time, so spreading the gets gains little, and a second phase costs time.
  - says: On C, it has 1.6 times that of primary-only replication.
    of: {protocol: nice, workload.ycsb: workloadc}
    over: {protocol: noob, options.consistency: primary_only}
    about: 1.6
    cause: *few
  - says: On F, 2.3 times.
    of: {protocol: nice, workload.ycsb: workloadf}
    over: {protocol: noob, options.consistency: primary_only}
    about: 2.3
    cause: *few
  - says: On C, it has 1.25 times that of 2PC.
    of: {protocol: nice, workload.ycsb: workloadc}
    over: {protocol: noob, options.consistency: 2pc}
    about: 1.25
    cause: &gateway The gateway costs only two more links here, and NOOB's connections nothing.
  - says: On F, 1.5 times.
    of: {protocol: nice, workload.ycsb: workloadf}
    over: {protocol: noob, options.consistency: 2pc}
    about: 1.5
    cause: *gateway
