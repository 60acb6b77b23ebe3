name: fig09
description: Figure 9. The time of a put, by the replication level.

replicas: 15
network: {bandwidth: 1Gbit}
replica:
  capacity: {reads: 18400, writes: 17800}   # the paper gives none; these are the NetLR paper's
clients: 1
load: {concurrency: 1, warmup: 200ms, duration: 2s, timeout: 1s}
workload: {keys: 100, write_ratio: 100%}
sweep:
  workload.value_size: [4, 1Mi]
  options.copies: [1, 3, 5, 7, 9]
  options.consistency: [primary_only, 2pc]
  protocol: [nice, noob]

plots:
  - {title: "Figure 9a: 4 bytes", x: options.copies, y: mean_us, of: {workload.value_size: 4}}
  - {title: "Figure 9b: 1 MiB", x: options.copies, y: mean_us, of: {workload.value_size: 1Mi}}

claims:
  - says: With 4 bytes, NICE is level with primary-only replication.
    of: {protocol: noob, options.consistency: primary_only, workload.value_size: 4}
    metric: mean_us
    over: {protocol: nice}
    about: 1
    cause: NICE has a second phase. In the paper NOOB's TCP connections make up for that, and here they cost nothing.
  - says: With 4 bytes, NOOB's 2PC takes up to 1.3 times as long.
    of: {protocol: noob, options.consistency: 2pc, workload.value_size: 4, options.copies: 9}
    metric: mean_us
    over: {protocol: nice}
    about: 1.3
    cause: Its primary handles 4n − 2 messages, and NICE's 2n + 1.
  - says: With 1 MiB, NOOB takes up to 5.5 times as long.
    of: {protocol: noob, workload.value_size: 1Mi, options.copies: 9}
    metric: mean_us
    over: {protocol: nice}
    about: 5.5
    cause: &links With n copies the object is sent n times in a row, and nothing else takes time. The paper's puts also wait for a disk.
  - says: With 1 MiB, primary-only replication and 2PC are level.
    of: {protocol: noob, options.consistency: 2pc, workload.value_size: 1Mi}
    metric: mean_us
    over: {options.consistency: primary_only, protocol: noob}
    about: 1
  - says: From 1 to 9 copies of 1 MiB, NICE takes 17% longer.
    of: {protocol: nice, workload.value_size: 1Mi, options.copies: 9}
    metric: mean_us
    over: {options.copies: 1}
    about: 1.17
    within: 5%
    cause: Only the acknowledgements add to its time.
  - says: NOOB takes 7 times as long.
    of: {protocol: noob, workload.value_size: 1Mi, options.copies: 9}
    metric: mean_us
    over: {options.copies: 1}
    about: 7
    cause: *links
