//! Tests of the protocols, packet by packet, through their real P4 programs.

mod archon;
mod chain;
mod fuzz;
mod harmonia;
mod hermes;
mod netchain;
mod netlr;
mod netlr_faults;
mod nice;
mod nopaxos;
mod pb;
mod schedules;
mod script;
mod vr;
