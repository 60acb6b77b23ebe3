//! The agent that a host runs: one role of one trial in real time, or the keeper of a Tofino's driver.
//!
//! It is steered over its standard input and output, so it opens no control port, and it ends
//! when its orchestrator does. The same parts make a stand-alone switch.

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
mod tofino;

pub use agent::run;
pub use clock::{epoch_ns, monotonic_ns};
pub use exit::Exit;
pub use loopback::loopback;
pub use message::Holder;
pub use serve::{LiveSwitch, ServeOptions};
