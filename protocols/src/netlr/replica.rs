//! A replica keeps the write with the highest sequence number, and answers (the paper's §4.2.2).

use super::{FENCE, FENCED, SYNC, SYNCED};
use crate::wire::{self, Header};
use crate::{Effects, Event, KeyMap, Machine, Nanos};

#[derive(Clone, Copy, Default)]
struct Version {
    seq: u32,
    /// Writes up to this one may no longer be applied.
    fence: u32,
}

pub(crate) struct Replica {
    versions: KeyMap<Version>,
    ack_overtaken: bool,
    applied: u64,
    overtaken: u64,
}

impl Replica {
    pub fn new(ack_overtaken: bool) -> Self {
        Self { versions: KeyMap::default(), ack_overtaken, applied: 0, overtaken: 0 }
    }

    fn write(&mut self, header: Header, value: &[u8], out: &mut Effects) {
        let (version, seq) = (self.versions.or_default(header.key.get()), header.seq.get());
        let answer = if seq <= version.seq {
            self.overtaken += u64::from(seq < version.seq);
            seq == version.seq || self.ack_overtaken
        } else if seq > version.fence {
            version.seq = seq;
            self.applied += 1;
            out.put(header.key.get(), value);
            true
        } else {
            false
        };
        if answer {
            out.send(header.requester(), &header.with_op(wire::WRITE_REPLY), &[]);
        }
    }
}

impl Machine for Replica {
    fn handle(&mut self, _: Nanos, event: Event<'_>, out: &mut Effects) {
        let Event::Packet { from, payload } = event else { return };
        let Some((header, value)) = Header::split(payload) else { return };
        let key = header.key.get();
        match header.op {
            wire::READ => {
                let seq = self.versions.get(key).map_or(0, |version| version.seq);
                out.send_stored(
                    header.requester(),
                    &Header { op: wire::READ_REPLY, seq: seq.into(), ..header },
                );
            }
            wire::WRITE => self.write(header, value, out),
            FENCE => {
                let version = self.versions.or_default(key);
                version.fence = version.fence.max(header.request.get());
                out.send_stored(from, &Header { op: FENCED, seq: version.seq.into(), ..header });
            }
            SYNC => {
                let version = self.versions.or_default(key);
                if header.seq.get() > version.seq {
                    version.seq = header.seq.get();
                    out.put(key, value);
                }
                out.send(from, &header.with_op(SYNCED), &[]);
            }
            _ => {}
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("writes_applied", self.applied), ("writes_overtaken", self.overtaken)]
    }
}
