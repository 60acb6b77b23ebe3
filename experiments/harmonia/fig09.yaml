name: fig09
description: Figure 9. Throughput by the number of replicas.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  workload.write_ratio: [0, 5%, 10%, 15%, 20%, 100%]
  replicas: [2, 4, 6, 8, 10]
  protocol: [harmonia, cr]

plots:
  - {title: "Figure 9a to 9c", x: replicas, of: {workload.write_ratio: [0, 5%, 100%]}}
  - {title: "Figure 9d to 9f", x: replicas, of: {workload.write_ratio: [10%, 15%, 20%]}}

claims:
  - says: With only reads and ten replicas, Harmonia has ten times the throughput of CR.
    of: {protocol: harmonia, workload.write_ratio: 0, replicas: 10}
    over: {protocol: cr}
    about: 10
  - says: CR does not scale.
    of: {protocol: cr}
    flat: replicas
  - says: With only writes, Harmonia does not scale either.
    of: {protocol: harmonia, workload.write_ratio: 100%}
    flat: replicas
  - says: With up to 5% writes, Harmonia's throughput is nearly linear in the replicas.
    of: {protocol: harmonia, workload.write_ratio: [0, 5%]}
    linear: replicas
    per: workload.write_ratio
    cause: Every replica applies every write, so each further replica adds less than the one before.
  - says: With up to 20% writes, it still grows with the replicas.
    of: {protocol: harmonia, workload.write_ratio: [10%, 15%, 20%]}
    rises: replicas
  - says: The gain is smaller with more writes.
    of: {protocol: harmonia, replicas: 10}
    over: {protocol: cr}
    falls: workload.write_ratio
