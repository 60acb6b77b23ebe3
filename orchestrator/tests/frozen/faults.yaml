description: Every protocol whose replicas are hosts, under every fault and on bad links.
workload: {keys: 100, write_ratio: 30%}
load: {rate: 2k, warmup: 50ms, duration: 2s, timeout: 50ms, retries: 3}
network: {loss: 0.5%, duplicate: 1%, reorder: 5%, jitter: 5us}
faults:
  - {at: 200ms, port_down: replica-0}
  - {at: 400ms, port_up: replica-0}
  - {at: 600ms, kill: replica-1}
  - {at: 800ms, restart: replica-1}
  - {at: 1000ms, pause: replica-2}
  - {at: 1200ms, resume: replica-2}
  - {at: 1400ms, switch_down: 50ms}
sweep:
  protocol: [netlr, netlr-paper, cr, hermes, harmonia, pb, craq, harmonia-pb, vr, nopaxos, harmonia-vr,
    harmonia-nopaxos, archon, c-quorum, nice, noob]
