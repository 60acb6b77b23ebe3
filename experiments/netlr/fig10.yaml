name: fig10
description: Figure 10. The switch is down for 13 seconds. The paper gives no rate; this one is under NetLR's limit.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, rate: 50k, warmup: 500ms, duration: 25s, timeout: 1s}
faults:
  - {at: 5s, switch_down: 13s}
sweep:
  protocol: [netlr, netlr-paper]

plots:
  - {title: "Figure 10: the switch fails", x: time}

claims:
  - says: When the switch is back, throughput returns to its earlier level.
    recovers: 1s
    cause: >-
      As printed (section 5.3.3), NetLR drops a key's reads after a restart until the key is written again.
      Few of a million keys are written in seconds; see `unwritten_since_restart`.
