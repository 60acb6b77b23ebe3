//! The hosts, links and switches that real and simulated trials share.
//!
//! Nothing here does I/O. A driver carries the frames between hosts, and passes in the time.

mod budget;
mod cabling;
mod dataplane;
mod device;
mod fabric;
mod faults;
mod fragment;
mod frame;
mod host;
mod link;
mod process;
mod rules;
mod run;
mod server;
mod setup;
mod stack;
mod store;
mod stream;
mod transit;
mod wires;

pub use dataplane::{Dataplane, for_each_switch};
pub use device::count_events;
pub use fabric::Fabric;
pub use faults::{FaultSchedule, SwitchChange, SwitchFault};
pub use frame::{Endpoint, HEADERS};
pub use host::{Host, Node, Output};
pub use process::Process;
pub use run::{BACKLOG_US, BUSY_US, CPU_WAIT_US, Crash, History, QUEUE_DROPS, Run, SOCKET_DROPS};
pub use setup::{Setup, compile_program, source};
pub use store::{MemoryStore, Store};
