//! The protocols, packet by packet, through their real P4 programs.

mod chain;
mod netlr;
mod schedules;
mod script;
