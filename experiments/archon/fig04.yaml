name: fig04
description: Figure 4 and section 3. Throughput by write ratio, for several capacities of the coordinator.

replicas: 5
replica:
  capacity: {reads: 18400, writes: 17800}   # the paper gives none; these are its author's in the NetLR paper
workload: {value_size: 4}
load: {rate: max, warmup: 500ms, duration: 3s, timeout: 1s}
sweep:
  gateway.capacity: [125k, 250k, native]
  workload.write_ratio: [0, 5%, 25%, 50%, 75%, 100%]
  protocol: [archon, c-quorum]

plots:
  - {title: Figure 4, x: workload.write_ratio}

claims:
  - says: Archon and C-Quorum have the same throughput at every write ratio.
    of: {protocol: archon}
    over: {protocol: c-quorum}
    about: 1
    per: gateway.capacity
    cause: >-
      The coordinator handles 8 messages for a read and 12 for a write. With under about 250,000 a second it
      is the bottleneck, before the replicas are.
  - says: Archon takes 5 stages and 15.5% of the SRAM.
    needs: the Tofino compiler's report, whose figures for this program are in docs/tofino.md
