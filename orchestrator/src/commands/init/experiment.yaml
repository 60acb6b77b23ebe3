# `netlr-bench plan FILE` checks this file, and `netlr-bench run FILE --testbed sim` runs it.
# Only `protocol` and `load.rate` are needed. The other values here are the defaults.

replicas: 3
clients: 2                # load generators
repeats: 1                # use 5 or more for a figure that you publish

workload:
  keys: 1M
  value_size: 16          # bytes
  write_ratio: 5%
  distribution: uniform   # or hot, latest, {zipf: 0.9}

load:
  rate: 10k               # requests a second from all clients; `max` searches for the highest
  warmup: 1s
  duration: 5s
  timeout: 100ms          # for an operation, retries included

replica:
  store: memory           # or redis, mysql, mongodb
  # capacity: {reads: 18400, writes: 17800}   # makes each replica this slow, as `sim` does by default

# faults:                 # times count from the end of the warm-up
#   - {at: 2s, port_down: replica-1}

# A trial runs for each combination. Any key can be swept, and `netlr-bench list` has the protocols.
sweep:
  protocol: [netlr, cr]
  # workload.write_ratio: [0, 5%, 50%]
