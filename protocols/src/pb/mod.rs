//! Primary-backup replication: the primary orders all writes, and serves all reads.
//!
//! ```text
//! client -- WRITE --------> primary -- Forward --> each backup
//!                           primary <---- Ack ---- each backup
//! client <-- WRITE_REPLY -- primary, when all have acknowledged
//!
//! client -- READ ---------> primary
//! client <-- READ_REPLY --- primary
//! ```
//!
//! This module follows the descriptions in §3.1 of the Harmonia paper and §2.1.1 of the NetLR
//! paper. `docs/pb.md` has the details.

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
