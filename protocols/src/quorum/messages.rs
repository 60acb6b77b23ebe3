//! The messages between the replicas of a group.

netlr_api::messages! {
    pub(crate) const MESSAGES = [
        /// One entry of the log, over the header of its reply. Its body is a stamp and the value.
        /// Viewstamped Replication calls it PREPARE.
        Prepare(op = 16, cost = Write) {},
        /// The state of the leader's log. Its body lists the no-ops in `(after, through]`.
        Synchronise(op = 17, cost = Free) {
            view: u32 = term,
            trimmed: u32 = key,
            committed: u32 = slot,
            after: u32 = request,
            through: u32 = seq,
        },
        /// A follower's progress, for the leader.
        Synchronised(op = 18, cost = Free) {
            view: u32 = term,
            /// The two logs agree up to this position.
            agreed: u32 = seq,
            executed: u32 = slot,
        },
        /// A [`Synchronised`], with the same fields, that is sent for each entry and so costs time.
        PrepareOk(op = 20, cost = Write) {},
        /// A replica's whole state for view changes and recovery, which is in the body.
        ViewStatus(op = 21, cost = Heartbeat) {},
        /// A request for entries. Its body is the sender's last executed version, and the
        /// positions. With no body it is a probe, and only then are these fields set.
        Fetch(op = 22, cost = Free) {
            view: u32 = term,
            probe: u32 = seq,
        },
        /// The answer to a [`Fetch`] of entries that are trimmed: the store can be copied instead.
        /// Its body is the two versions between which the copy has all writes.
        SnapshotOffer(op = 23, cost = Free) {
            transfer: u32 = term,
            /// The position of the log that the copy stands for.
            position: u32 = seq,
        },
        /// A leader's announcement of its view to a client, which sends it back.
        NewLeader(op = 28, cost = Heartbeat) {
            group: u8 = group,
            view: u32 = seq,
        },
        /// The answer to a [`Fetch`] of entries that are no-ops. Its body lists their positions.
        NoOps(op = 29, cost = Free) {
            /// The view whose log has them.
            view: u32 = term,
        },
        /// The answer to a [`Fetch`] that is a probe.
        ProbeReply(op = 30, cost = Free) {
            view: u32 = term,
            probe: u32 = seq,
        },
    ];
}
