name: with-racks
description: Section 5.4.1, which the paper leaves to future work. NetLR runs in a spine over two racks.

protocol: netlr
replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  topology.rack_size: [2, 0]   # 0: one switch
  load.rate, faults:
    - [max, []]
    - [18k, []]
    - [18k, [{at: 1002ms, port_down: replica-1}]]

claims:
  - says: NetLR has the same throughput across racks.
    of: {topology.rack_size: 2, load.rate: max}
    over: {topology.rack_size: 0}
    about: 1
    within: 3%
  - says: The further hops add latency.
    of: {topology.rack_size: 2, load.rate: 18k, faults: []}
    metric: p50_us
    above: {topology.rack_size: 0}
  - says: The spine's controller learns of a rack's port that is down, within two polls.
    of: {topology.rack_size: 2, faults: [{at: 1002ms, port_down: replica-1}]}
    metric: recovery_ms
    at_most: 20ms
