//! The storage server of §4.2.2, with the switch's id of §5.3.3.

use netlr_api::{Effects, Event, Message, Nanos, StateMachine, wire};
use netlr_kit::KeyVersions;

use super::FIRST_SWITCH;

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
                if netlr_kit::epoch_of(self.versions.get(key)).max(FIRST_SWITCH) != switch =>
            {
                self.old_reads += 1
            }
            wire::READ => out.answer_read(header),
            wire::WRITE => {
                let version = netlr_kit::version(switch, header.seq.get());
                let known = self.versions.merge(key, version, body, out);
                self.applied += u64::from(known < version);
                self.overtaken += u64::from(known > version);
                if known <= version {
                    out.answer_write(header);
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
