//! The simulator: runs trials in virtual time, and searches for schedules that break a protocol.

mod crash;
pub mod explore;
mod world;

pub use world::{SimError, simulate};
