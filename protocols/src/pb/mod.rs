//! Primary-backup: the primary sends each write to all backups at once, answers when all have
//! acknowledged it, and serves all reads.

mod backup;
mod primary;
mod replica;

use crate::Protocol;
use crate::cr::CHAIN;
use crate::membership::Member;
use crate::ordered::{MemberClient, ReadTarget};
pub(crate) use replica::PrimaryBackup;

pub(crate) const PRIMARY_BACKUP: Protocol = Protocol {
    name: "pb",
    summary: "primary-backup",
    write_cost: 5,
    client: |cluster, index| Box::new(MemberClient::new(cluster, index, ReadTarget::First)),
    replica: Some(Member::<PrimaryBackup>::boxed),
    ..CHAIN
};
