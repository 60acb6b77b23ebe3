//! Trials in virtual time, and a search for schedules that break a protocol.

mod crash;
pub mod explore;
mod world;

pub use world::{SimError, simulate};
