//! The implementation of each command.

mod archive;
mod clean;
mod copy;
mod doctor;
mod explore;
mod init;
mod list;
mod new;
mod p4;
mod plan;
mod report;
mod run;
mod verify;

pub use archive::{baseline, prune};
pub use clean::clean;
pub use copy::{completions, copy};
pub use doctor::doctor;
pub use explore::explore;
pub use init::{init, print_schema};
pub use list::list;
pub use new::new;
pub use p4::{check_p4, serve_p4};
pub use plan::plan;
pub use report::{compare, report, trend};
pub use run::run;
pub use verify::verify;
