name: with-loss
description: Not in the paper. Each link loses packets, at a rate that all protocols hold.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {client_limit: 54k, rate: 10k, warmup: 500ms, duration: 5s, timeout: 100ms, retries: 3}
sweep:
  network.loss: [0, 0.01%, 0.1%, 1%, 5%]
  protocol: [netlr, netlr-paper, cr, hermes, harmonia]

plots:
  - {title: Operations lost after 3 retries, x: network.loss, y: lost_share}
  - {title: Write latency under loss, x: network.loss, y: write_p99_us}
  - {title: Slots left taken, x: network.loss, y: slots_taken_peak, of: {protocol: [netlr, netlr-paper]}}
