name: fig14
description: Figure 14. The highest throughput at a fixed rate of writes, with those writes, over each protocol.

scale: 0.02
replica:
  capacity: {reads: 920k, writes: 800k}
switch: {slots: 192Ki}
load: {rate: max, warmup: 300ms, duration: 2s, timeout: 10ms}
sweep:
  load.write_rate: [10k, 50k, 100k, 150k, 200k]
  protocol: [pb, harmonia-pb, cr, harmonia, craq, vr, harmonia-vr, nopaxos, harmonia-nopaxos]

plots:
  - {title: "Figure 14a: primary-backup protocols", x: load.write_rate, of: {protocol: [pb, harmonia-pb, cr, harmonia, craq]}}
  - {title: "Figure 14b: quorum protocols", x: load.write_rate, of: {protocol: [vr, harmonia-vr, nopaxos, harmonia-nopaxos]}}

claims:
  - says: Harmonia raises the throughput of primary-backup.
    of: {protocol: harmonia-pb}
    above: {protocol: pb}
  - says: Harmonia raises the throughput of CR.
    of: {protocol: harmonia}
    above: {protocol: cr}
  - says: Harmonia raises the throughput of VR.
    of: {protocol: harmonia-vr}
    above: {protocol: vr}
  - says: Harmonia raises the throughput of NOPaxos.
    of: {protocol: harmonia-nopaxos}
    above: {protocol: nopaxos}
  - says: CR takes writes better than primary-backup.
    of: {protocol: cr, load.write_rate: 200k}
    above: {protocol: pb}
  - says: CRAQ scales reads too.
    of: {protocol: craq}
    above: {protocol: cr}
  - says: CRAQ falls faster than Harmonia as writes grow.
    of: {protocol: craq}
    over: {protocol: harmonia}
    falls: load.write_rate
