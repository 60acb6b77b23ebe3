//! The protocols, packet by packet, through their real P4 programs.

mod chain;
mod harmonia;
mod hermes;
mod netlr;
mod netlr_faults;
mod pb;
mod schedules;
mod script;
