//! The real-time driver: the *agent* that a host runs. An agent either plays one role of one trial,
//! or keeps a Tofino's driver running.
//!
//! The orchestrator controls an agent over its standard input and output. So an agent opens no
//! control port, and ends when the orchestrator does. The crate also has the stand-alone software
//! switch of `p4 serve`, which is built from the same parts.

mod admin;
mod agent;
mod batch;
mod clock;
mod controller;
mod cores;
mod database;
mod drive;
mod exit;
#[cfg(test)]
mod fuzz;
mod guard;
pub mod inspect;
mod link;
mod lock;
mod loopback;
pub mod message;
mod options;
mod output;
mod ports;
pub mod relay;
mod roles;
mod serve;
mod socket;
mod softswitch;
pub mod survey;
mod sync;
mod tofino;

pub use agent::run;
pub use clock::{epoch_ns, monotonic_ns};
pub use exit::Exit;
pub use loopback::loopback;
pub use message::Holder;
pub use serve::{LiveSwitch, ServeOptions};
