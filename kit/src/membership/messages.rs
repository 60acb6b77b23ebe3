//! The messages between the controller and the hosts.

use netlr_api::{header_fields, wire};

header_fields! {
    /// A host's periodic message to the controller, which shows that the host is alive. A replica's
    /// heartbeat has the time of its sending as its body.
    pub struct Heartbeat(op = wire::HEARTBEAT) {
        /// The last view that the host has caught up with.
        view: u32 = seq,
        /// The number of times that the host has restarted.
        incarnation: u32 = request,
    }
}

header_fields! {
    /// The controller's view. Its body is the time from a heartbeat, if it answers one, and then
    /// the view. The lease counts from that time.
    pub(super) struct ViewUpdate(op = wire::VIEW) {
        /// The incarnation of the replica that the view is meant for.
        incarnation: u32 = request,
        /// The length of the time in the body, which is 0 if the view answers no heartbeat.
        time_bytes: u16 = extra,
    }
}
