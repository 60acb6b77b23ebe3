//! The rules that every state machine must keep under either driver. A broken rule fails an
//! assertion, which is reported as a bug in the protocol.

use netlr_api::driver::{CostTable, Effect, HARNESS_COUNTERS, Role};
use netlr_api::{Event, Nanos};

/// The limit on ticks at one instant. No correct state machine needs this many, and endless ticks
/// would stop virtual time.
const MAX_TICKS_AT_ONCE: u32 = 1_000_000;

pub(crate) struct Rules {
    role: Role,
    last_tick: Nanos,
    /// The number of ticks in a row that had the time `last_tick`.
    ticks_at_once: u32,
}

impl Rules {
    pub fn new(role: Role) -> Self {
        Self {
            role,
            last_tick: 0,
            ticks_at_once: 0,
        }
    }

    #[inline]
    pub fn check_event(&mut self, now: Nanos, event: &Event<'_>) {
        if !matches!(event, Event::Tick) {
            return;
        }
        if now != self.last_tick {
            self.last_tick = now;
            self.ticks_at_once = 0;
        }
        self.ticks_at_once += 1;
        assert!(
            self.ticks_at_once < MAX_TICKS_AT_ONCE,
            "`next_tick` stays in the past; a tick must move it on, or make it `None`"
        );
    }

    pub fn check_counters(&self, counts: &[(&'static str, u64)]) {
        // A client's state machine is the harness's own load generator.
        if matches!(self.role, Role::Client(_)) {
            return;
        }
        for (name, _) in counts {
            assert!(
                !HARNESS_COUNTERS.contains(name),
                "`{name}` is one of the harness's own counters; give yours another name"
            );
        }
    }

    #[inline]
    pub fn check_effect(&self, effect: &Effect<'_>, costs: &CostTable) {
        match effect {
            Effect::Send { header, .. } => assert!(
                costs.is_declared(header.op),
                "the state machine sent op {}, which has no cost; declare it with `messages!`, and list that in `Protocol::messages`",
                header.op
            ),
            Effect::Put { .. } | Effect::Wipe => {
                assert!(
                    matches!(self.role, Role::Replica(_)),
                    "only a replica has a store"
                );
            }
            Effect::Control(..) => {
                assert!(
                    self.role == Role::Switch,
                    "only the controller can send a request to a switch"
                );
            }
        }
    }
}
