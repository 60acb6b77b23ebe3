//! The storage server of §4.2.2, with the switch's id of §5.3.3.

use netlr_api::{Effects, Event, Message, Nanos, StateMachine, wire};
use netlr_kit::KeyVersions;

use super::controller::FIRST_SWITCH_ID;

#[derive(Default)]
pub(super) struct Replica {
    versions: KeyVersions,
    applied: u64,
    overtaken: u64,
    dropped_reads: u64,
}

impl StateMachine for Replica {
    fn handle(&mut self, _: Nanos, event: Event<'_>, out: &mut Effects) {
        let Event::Message(Message { header, body, .. }) = event else {
            return;
        };
        let key = header.key.get();
        let switch_id = header.term.get();
        match header.op {
            wire::READ => {
                // A restarted switch has forgotten which keys are dirty. So a read is served
                // only if the key was last written under the switch id that the read carries.
                let written_under = netlr_kit::epoch_of(self.versions.get(key));
                if written_under.max(FIRST_SWITCH_ID) == switch_id {
                    out.answer_read(header);
                } else {
                    self.dropped_reads += 1;
                }
            }
            wire::WRITE => {
                let version = netlr_kit::version(switch_id, header.seq.get());
                let known = self.versions.merge(key, version, body, out);
                if known < version {
                    self.applied += 1;
                }
                if known > version {
                    self.overtaken += 1;
                }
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
            ("dropped_unwritten_since_restart", self.dropped_reads),
        ]
    }
}
