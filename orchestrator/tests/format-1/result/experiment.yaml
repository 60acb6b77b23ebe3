format: 1
name: stored
description: A search, a violation, faults in racks, and a ring with a gateway.
replicas: 4
replica: {capacity: {reads: 4k, writes: 3.5k}}
load: {warmup: 10ms, duration: 200ms, timeout: 20ms}
sweep:
  protocol, load, workload, network, topology, faults, options, check:
    - [cr, {rate: max}, {distribution: {zipf: 0.9}}, {}, {}, [], {}, linearizable]
    - [netlr-paper, {rate: 2k}, {keys: 1, write_ratio: 20%}, {latency: 100us, loss: 10%, duplicate: 30%}, {}, [], {}, linearizable]
    - [netlr, {rate: 2k, ramp: {to: 3k, steps: 2}}, {ycsb: f}, {links: {replica-0: 1Gbit}}, {rack_size: 2},
       [{at: 50ms, port_down: replica-1}, {at: 100ms, kill: switch-2}, {at: 120ms, restart: switch-2}], {free_slots: true}, regular]
    - [noob, {concurrency: 2}, {value_size: {min: 8, max: 4k}, distribution: hotspot}, {bandwidth: 1Gbit}, {}, [], {quorum: 2, access: rag}, authentic]
plots:
  - {title: Goodput, x: time, of: {protocol: netlr}}
claims:
  - {says: A chain serves as much as its tail., of: {protocol: cr}, about: 4k, within: 25%}
  - {says: The switch has stages to spare., needs: an ASIC}
expect:
  - {says: The ring loses nothing., of: {protocol: noob}, metric: lost_share, at_most: 0}
