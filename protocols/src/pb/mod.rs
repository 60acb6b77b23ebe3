//! Primary-backup replication.
//!
//! ```text
//! client -- WRITE --> primary -- Forward --> each backup
//!                     primary <---- Ack ---- each backup
//! client <-- WRITE_REPLY -- primary, when all have acknowledged
//! ```
//!
//! The primary also serves all reads.

mod backup;
mod primary;
mod replica;

use netlr_api::{Protocol, SearchHints};
use netlr_kit::roles;

use crate::cr::CHAIN;
pub(crate) use replica::PrimaryBackup;

pub(crate) const PRIMARY_BACKUP: Protocol = Protocol {
    name: "pb",
    summary: "primary-backup",
    roles: roles::<PrimaryBackup>(),
    search: SearchHints {
        write_cost: 5,
        ..SearchHints::DEFAULT
    },
    ..CHAIN
};
