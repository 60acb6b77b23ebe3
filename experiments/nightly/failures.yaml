name: failures
description: A port goes down, a replica dies and comes back, and the switch restarts.

replicas: 4
repeats: 5
replica:
  capacity: {reads: 3680, writes: 3560}   # a fifth of a replica in the NetLR paper, which a laptop can emulate
workload: {keys: 1k, write_ratio: 20%}
load: {rate: 1k, warmup: 250ms, duration: 6s, timeout: 500ms, retries: 4}
membership: {lease: 200ms}
faults:
  - {at: 500ms, port_down: replica-1}
  - {at: 1500ms, port_up: replica-1}
  - {at: 2500ms, kill: replica-2}
  - {at: 3500ms, restart: replica-2}
  - {at: 4200ms, switch_down: 100ms}
recover_within: 1s
sweep:
  protocol: [netlr, cr, hermes, harmonia]

plots:
  - {title: Goodput, x: time}

expect:
  - says: No outage outlasts three leases.
    metric: recovery_ms
    at_most: 600ms
