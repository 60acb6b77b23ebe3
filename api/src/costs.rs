//! The cost of each message of one protocol, as a table that a driver can read for every packet.

use crate::{CostClass, Protocol, wire};

/// The cost of each `op`, or `None` where the protocol has declared no message.
#[derive(Clone, Copy)]
#[doc(hidden)]
pub struct CostTable([Option<CostClass>; 256]);

impl CostTable {
    pub fn of(protocol: &Protocol) -> Self {
        let mut costs = [None; 256];
        for (op, cost) in wire::STANDARD_COSTS {
            costs[usize::from(op)] = Some(cost);
        }
        for message in protocol.message_specs() {
            costs[usize::from(message.op)] = Some(message.cost);
        }
        Self(costs)
    }

    #[inline]
    pub fn is_declared(&self, op: u8) -> bool {
        self.0[usize::from(op)].is_some()
    }

    /// Returns the cost of `op`. A switch can make a message that the protocol has not declared.
    /// Such a message costs a write, so that an omission never makes a protocol look faster.
    #[inline]
    pub fn cost(&self, op: u8) -> CostClass {
        self.0[usize::from(op)].unwrap_or(CostClass::Write)
    }
}
