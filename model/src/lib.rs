//! The hosts, links and switch that real and simulated trials share. Nothing here does I/O: a
//! driver only carries frames, and says what time it is.

mod fabric;
mod frame;
mod host;
mod link;
mod run;
mod server;
mod setup;
mod store;

pub use fabric::Fabric;
pub use frame::Endpoint;
pub use host::{Host, Output};
pub use run::{BACKLOG_US, History, QUEUE_DROPS, Run, SOCKET_DROPS};
pub use setup::{Setup, compile_program, source};
