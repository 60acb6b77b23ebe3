description: The protocols whose replicas are switches, as one of those fails and returns.
workload: {keys: 100, write_ratio: 30%}
load: {rate: 2k, warmup: 50ms, duration: 1s, timeout: 50ms, retries: 3}
network: {loss: 0.5%, duplicate: 1%, reorder: 5%, jitter: 5us}
faults:
  - {at: 200ms, kill: switch-0}
  - {at: 400ms, restart: switch-0}
sweep:
  protocol: [netchain, netcraq]
