//! The agent that a host runs: one role of one trial, in real time.
//!
//! It is steered over its standard input and output, so it opens no control port, and it ends
//! when its orchestrator does.

mod agent;
mod clock;
mod drive;
pub mod message;
mod redis;
mod tunnel;

pub use agent::run;
pub use clock::monotonic_ns;
