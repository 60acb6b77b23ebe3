//! Trials in virtual time, and a search for schedules that break a protocol.

pub mod explore;
mod world;

pub use world::simulate;
