//! The storage server of §4.2.2, with the switch's id of §5.3.3.

use super::FIRST_SWITCH;
use crate::versions::{self, KeyVersions};
use crate::wire;
use crate::{Effects, Event, Message, Nanos, StateMachine};

#[derive(Default)]
pub(super) struct Replica {
    versions: KeyVersions,
    applied: u64,
    overtaken: u64,
    old_reads: u64,
}

impl StateMachine for Replica {
    fn handle(&mut self, _: Nanos, event: Event<'_>, out: &mut Effects) {
        let Event::Message(Message { header, body, .. }) = event else {
            return;
        };
        let key = header.key.get();
        let switch = header.term.get();
        match header.op {
            wire::READ
                if versions::epoch_of(self.versions.get(key)).max(FIRST_SWITCH) != switch =>
            {
                self.old_reads += 1
            }
            wire::READ => out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY)),
            wire::WRITE => {
                let version = versions::version(switch, header.seq.get());
                let known = self.versions.merge(key, version, body, out);
                self.applied += u64::from(known < version);
                self.overtaken += u64::from(known > version);
                if known <= version {
                    out.send(header.requester(), &header.with_op(wire::WRITE_REPLY), &[]);
                }
            }
            _ => {}
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("writes_applied", self.applied),
            ("writes_overtaken", self.overtaken),
            ("dropped_unwritten_since_restart", self.old_reads),
        ]
    }
}
