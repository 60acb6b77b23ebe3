name: fig08
description: Figure 8. Quorum puts of 1 MiB to 7 nodes, of which 3 secondaries have slow links.

replicas: 7
network:
  bandwidth: 1Gbit
  links: {replica-4: 50Mbit, replica-5: 50Mbit, replica-6: 50Mbit}
replica:
  capacity: {reads: 18400, writes: 17800}   # the paper gives none; these are the NetLR paper's
clients: 1
load: {concurrency: 1, warmup: 1s, duration: 5s, timeout: 2s}
workload: {distribution: hot, write_ratio: 100%, value_size: 1Mi}   # its primary is replica-2
options: {copies: 7}
sweep:
  options.quorum: [1, 3, 5, 7]
  protocol: [nice, noob]

plots:
  - {title: Figure 8a, x: options.quorum, y: mean_us}
  - {title: Figure 8b, x: options.quorum}

claims:
  - says: With quorums of 1 and 3, NOOB takes up to 5.6 times as long.
    of: {protocol: noob, options.quorum: [1, 3]}
    metric: mean_us
    over: {protocol: nice}
    about: 5.6
    per: options.quorum
    cause: >-
      The primary's link carries a whole copy for each of the three fast secondaries, but little for the slow ones.
      It gives up the copies that fall far behind.
  - says: With quorums of 5 and 7 both suffer, since a slow node cannot be avoided.
    of: {options.quorum: [5, 7]}
    metric: mean_us
    above: {options.quorum: [1, 3]}
