description: Every protocol on perfect links.
workload: {keys: 100, write_ratio: 30%}
load: {rate: 4k, warmup: 50ms, duration: 500ms}
sweep:
  protocol: [netlr, netlr-paper, cr, unreplicated, hermes, harmonia, pb, craq, harmonia-pb, vr, nopaxos, harmonia-vr,
    harmonia-nopaxos, archon, c-quorum, nice, noob, netchain, netcraq]
