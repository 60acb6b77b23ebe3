//! The one interface between a protocol and whatever drives it.

use std::collections::BTreeMap;

use netlr_control::Entry;

use crate::wire::Header;
use crate::{Effects, NodeId, SwitchId};

/// Time since the start of a trial, or a length of time.
pub type Nanos = u64;

/// Never 0.
pub type Key = u32;

pub type Counters = BTreeMap<String, u64>;

#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub from: NodeId,
    pub header: &'a Header,
    pub body: &'a [u8],
}

#[derive(Clone, Copy)]
pub enum Event<'a> {
    /// Comes first, before any packet flows.
    Start,
    Message(Message<'a>),
    /// The time that [`StateMachine::next_tick`] gave has come.
    Tick,
    /// For a controller: a switch's answer to a read. Requests are carried out in order, over all switches.
    Answer(SwitchId, &'a Entry),
    /// For a controller: its requests to this switch are lost from now on.
    SwitchDown(SwitchId),
    /// For a controller: the switch is back, with empty tables and registers.
    SwitchUp(SwitchId),
}

/// A replica, a controller or a load generator.
pub trait StateMachine: Send {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects);

    fn next_tick(&self) -> Option<Nanos> {
        None
    }

    /// Counts of one name are added up.
    fn counters(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }

    /// Current levels, such as the length of a log. Unlike counts, they are not added up over restarts.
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
