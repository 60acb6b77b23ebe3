name: fig08a
description: Figure 8a. Throughput as replicas are added.

replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  load.rate: [max, 108k]   # the paper's throughput is with both clients at their limit
  replicas: [1, 2, 3, 4, 5, 6]
  protocol: [netlr, netlr-paper, cr, hermes]

plots:
  - {title: "Figure 8a: the highest rate that holds", x: replicas, of: {load.rate: max}}
  - {title: "Figure 8a: under overload", x: replicas, of: {load.rate: 108k}}

claims:
  - says: CR stays at one replica's throughput.
    of: {protocol: cr}
    flat: replicas
    per: load.rate
  - says: NetLR scales near linearly.
    of: {protocol: [netlr, netlr-paper]}
    linear: replicas
    per: load.rate
    cause: >-
      Every replica applies every write, so with 5% writes six replicas can give at most 4.8 times the
      throughput of one. That curve is close to the limit of this test.
  - says: NetLR has on average 1.18 times the throughput of Hermes.
    of: {protocol: [netlr, netlr-paper]}
    over: {protocol: hermes}
    average: true
    about: 1.18
    within: 7.6%   # half of the stated gain
    per: load.rate
