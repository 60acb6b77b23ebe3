//! The one interface between a role and whatever drives it.

use netlr_control::Entry;

use crate::wire::Header;
use crate::{Effects, Nanos, NodeId, SwitchId};

/// A message that has arrived.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    /// The node whose address the packet has as its source.
    pub from: NodeId,
    /// The header, as the switch has left it.
    pub header: &'a Header,
    /// All that follows the header. A body of several packets has been put together again.
    pub body: &'a [u8],
}

/// An input to a state machine.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The first event, before any packet flows. It also follows a replica's restart.
    Start,
    /// A message has arrived.
    Message(Message<'a>),
    /// The time that [`StateMachine::next_tick`] gave has come.
    Tick,
    /// For a controller: a switch's answer to a read. Requests are carried out in order, over all
    /// switches.
    Answer(SwitchId, &'a Entry),
    /// For a controller: its requests to this switch are lost from now on.
    SwitchDown(SwitchId),
    /// For a controller: the switch is back, with empty tables and registers.
    SwitchUp(SwitchId),
}

/// A replica, a gateway or a controller.
///
/// A state machine must be deterministic, so that a seed repeats a run: no clock, no random
/// numbers, and no iteration over a `std::collections::HashMap`.
///
/// ```
/// use netlr_api::{Effects, Event, Nanos, StateMachine, wire};
///
/// /// A server with no replication.
/// struct Server;
///
/// impl StateMachine for Server {
///     fn handle(&mut self, _now: Nanos, event: Event<'_>, out: &mut Effects) {
///         let Event::Message(message) = event else { return };
///         match message.header.op {
///             wire::READ => out.answer_read(message.header),
///             wire::WRITE => {
///                 out.put(message.header.key.get(), message.body);
///                 out.answer_write(message.header);
///             }
///             _ => {}
///         }
///     }
/// }
/// ```
pub trait StateMachine: Send {
    /// Called for each event. `now` never runs backwards.
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects);

    /// The time at which the state machine wants an [`Event::Tick`]. It is asked after each event.
    fn next_tick(&self) -> Option<Nanos> {
        None
    }

    /// Counts of events, for the trial's `counters.json`. Counts of the same name are added up,
    /// also over a replica's restarts. The name of one of the harness's own counters, such as
    /// `retries`, fails an assertion.
    fn counters(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }

    /// Current levels, such as the length of a log. They go into `counters.json` too, but are not
    /// added up over restarts.
    fn gauges(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }
}

impl StateMachine for Box<dyn StateMachine> {
    #[inline]
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        (**self).handle(now, event, out);
    }

    #[inline]
    fn next_tick(&self) -> Option<Nanos> {
        (**self).next_tick()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        (**self).counters()
    }

    fn gauges(&self) -> Vec<(&'static str, u64)> {
        (**self).gauges()
    }
}

/// The earlier of two times, of which either may be missing.
#[inline]
pub fn earlier(a: Option<Nanos>, b: Option<Nanos>) -> Option<Nanos> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a.min(b)),
        _ => a.or(b),
    }
}
