name: fig08b
description: Figure 8b. YCSB, Epinions and Voter, each only as the write ratio that the paper gives for it.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  workload.write_ratio: [5%, 50%, 100%]
  protocol: [harmonia, cr]

plots:
  - {title: Figure 8b, x: workload.write_ratio}

claims:
  - says: Harmonia gains on YCSB and on Epinions.
    of: {protocol: harmonia, workload.write_ratio: [5%, 50%]}
    above: {protocol: cr}
  - says: On Voter it neither gains nor loses.
    of: {protocol: harmonia, workload.write_ratio: 100%}
    over: {protocol: cr}
    about: 1
    within: 5%
