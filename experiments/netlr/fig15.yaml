name: fig15
description: Figure 15 and section 6.2. Write throughput by the size of the switch's table.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, warmup: 500ms, duration: 3s, timeout: 1s}
workload: {write_ratio: 100%}
sweep:
  load.rate: [max, 108k]   # `client_limit` halves the second for one client
  clients: [1, 2]
  switch.slots: [16, 128, 1Ki, 8Ki, 64Ki, 128Ki]
  protocol: [netlr, netlr-paper]

plots:
  - {title: "Figure 15: the highest rate that holds", x: switch.slots, of: {load.rate: max}}
  - {title: "Figure 15: under overload", x: switch.slots, of: {load.rate: 108k}}

claims:
  - says: Throughput grows with the number of slots.
    rises: switch.slots
    per: load.rate
    cause: >-
      Under overload a freed slot is taken again at once, and a write that meets a taken one costs no replica
      any time. So even 16 slots keep the replicas fully busy.
  - says: With 128 Ki slots, writes reach their maximum, which is one replica's.
    of: {switch.slots: 128Ki}
    about: 17800
    per: load.rate
  - says: NetLR takes 5 stages and 5.68% of the switch's memory.
    needs: the Tofino compiler's report, whose figures for these programs are in docs/tofino.md
