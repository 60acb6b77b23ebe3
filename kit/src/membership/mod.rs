//! Membership: which replicas serve, and how that changes.
//!
//! ```text
//! replica                      controller                    switch, clients
//!    | -- Heartbeat -------------> |
//!    | <------------ ViewUpdate -- |  renews the lease
//!    :        (silence)            |  the lease ends: next view  --> tables, ViewUpdate
//!    | -- Heartbeat -------------> |  next view, with a joiner   --> tables, ViewUpdate
//!    |    pulls keys from a member |
//!    | -- Heartbeat (settled) ---> |  next view, as a member     --> tables, ViewUpdate
//! ```
//!
//! The controller outlives the switch. A protocol that works with any majority has fixed members
//! instead, and its view only says which of them are up.

mod coordinator;
mod member;
mod messages;
mod roster;
mod rules;

pub use coordinator::Coordinator;
pub(crate) use member::Member;
pub use messages::Heartbeat;
pub use rules::{ControllerRules, EvictionPolicy};
