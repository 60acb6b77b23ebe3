//! The tables and registers of `harmonia.p4`, for a view.

use netlr_api::Cluster;
use netlr_api::control::{Entry, Request};
use netlr_kit::{View, tables};

/// The last-committed point at the start of a trial, which is below every write's number.
pub(super) const FIRST_POINT: u32 = 1;

/// The registers that hold the dirty set.
pub(super) const STAGES: [&str; 3] = [
    "pipe.Ingress.first.entries",
    "pipe.Ingress.second.entries",
    "pipe.Ingress.third.entries",
];
const LAST_COMMITTED: &str = "pipe.Ingress.last_committed";

pub(super) fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let mut entries = tables::routes(cluster, |_| Some(view.epoch));
    entries.push(
        Entry::new("pipe.Ingress.epoch")
            .exact("hdr.message.term", view.epoch)
            .action("Ingress.complete"),
    );
    for group in 0..cluster.groups {
        let members = view.members(group);
        entries.extend(tables::rotation(cluster, group, &members));
        if view.is_reconciled(group)
            && let Some(&head) = members.first()
        {
            entries.push(
                Entry::new("pipe.Ingress.writers")
                    .exact("hdr.message.group", group)
                    .exact("hdr.message.term", view.term(head))
                    .action("Ingress.accept_write"),
            );
        }
    }
    entries
}

/// Clears the registers, so that no read is spread until a write has completed (§6.3). In the first
/// epoch no earlier write can be in flight, so reads are spread at once.
pub(super) fn new_epoch(cluster: &Cluster, view: &View) -> Vec<Request> {
    match view.epoch {
        1 => (0..cluster.groups)
            .map(|group| tables::set_register(LAST_COMMITTED, group.into(), FIRST_POINT))
            .collect(),
        _ => STAGES
            .into_iter()
            .chain([LAST_COMMITTED])
            .map(|name| Request::Delete(Entry::new(name)))
            .collect(),
    }
}
