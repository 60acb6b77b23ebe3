//! The storage server of §4.2.2, with the switch's id of §5.3.3.

use super::FIRST_SWITCH;
use crate::ledger::{self, Ledger};
use crate::wire;
use crate::{Effects, Event, Machine, Message, Nanos};

#[derive(Default)]
pub(super) struct Replica {
    ledger: Ledger,
    applied: u64,
    overtaken: u64,
    old_reads: u64,
}

impl Machine for Replica {
    fn handle(&mut self, _: Nanos, event: Event<'_>, out: &mut Effects) {
        let Event::Message(Message { header, body, .. }) = event else {
            return;
        };
        let key = header.key.get();
        let switch = header.term.get();
        match header.op {
            wire::READ if ledger::epoch_of(self.ledger.get(key)).max(FIRST_SWITCH) != switch => {
                self.old_reads += 1
            }
            wire::READ => out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY)),
            wire::WRITE => {
                let version = ledger::version(switch, header.seq.get());
                let known = self.ledger.merge(key, version, body, out);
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
