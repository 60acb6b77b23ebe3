name: fig09
description: Figure 9. Reads while a replica's port goes down every 2 seconds.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, rate: 18k, warmup: 500ms, duration: 10s, timeout: 1s}
workload: {write_ratio: 0}
faults:
  - {at: 2s, port_down: replica-0}
  - {at: 4s, port_down: replica-1}
  - {at: 6s, port_down: replica-2}
sweep:
  options.fault_adaptation: [true, false]
  protocol: [netlr, netlr-paper]

plots:
  - {title: "Figure 9: replicas fail", x: time}

claims:
  - says: With fault adaptation, throughput holds.
    of: {options.fault_adaptation: true}
    flat: phase
  - says: Without it, throughput falls with each failure.
    of: {options.fault_adaptation: false}
    falls: phase
