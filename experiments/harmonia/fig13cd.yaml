name: fig13cd
description: Figures 13c and 13d. A slower store, as a lower capacity.

scale: 0.02
switch: {slots: 192Ki}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  replica.capacity:
    - {reads: 920k, writes: 800k}
    - {reads: 460k, writes: 400k}
    - {reads: 230k, writes: 200k}
  protocol: [harmonia, cr]

plots:
  - {title: Figure 13c, x: replica.capacity}

claims:
  - says: Harmonia is still ahead with a slower store.
    of: {protocol: harmonia}
    above: {protocol: cr}
  - says: The switch adds no delay that matters.
    needs: a Tofino, and a direct link to compare it with
