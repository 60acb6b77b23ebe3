description: The highest rate of my-protocol and of two built-in protocols, as writes grow.

replicas: 4
replica:
  capacity: {reads: 18400, writes: 17800}
load: {rate: max, warmup: 200ms, duration: 1s}
sweep:
  workload.write_ratio: [5%, 50%, 100%]
  protocol: [my-protocol, pb, cr]

plots:
  - {title: Highest rate, x: workload.write_ratio, y: goodput_rps}
