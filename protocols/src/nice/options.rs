//! The options of NICE and NOOB, and the kind of replication that they choose.

use netlr_api::{Consistency, Mode, Options, ProtocolOption};

/// The number of nodes that hold each key, which the paper calls the replication level.
pub(super) const COPIES: ProtocolOption = ProtocolOption::replicas("copies", 1, 3);
/// If this is not 0, a put is answered when so many nodes have it, and nothing is locked.
pub(super) const QUORUM: ProtocolOption = ProtocolOption::replicas("quorum", 0, 0);
/// How a NOOB request finds its node: by a replica-aware client, a replica-aware gateway, or a
/// replica-oblivious gateway (§2.1).
pub(super) const ACCESS: ProtocolOption = ProtocolOption::word("access", &["rac", "rag", "rog"]);
/// Whether NOOB uses two-phase commit, or serves all gets at the primary.
pub(super) const CONSISTENCY: ProtocolOption =
    ProtocolOption::word("consistency", &["2pc", "primary_only"]);
/// With this off, a put that no surviving node has committed is aborted, as in the paper.
pub(super) const FINISH_PUTS: ProtocolOption = ProtocolOption::flag("finish_puts");

/// How a put reaches the nodes of its key.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Replication {
    /// The nodes lock the key and then commit, so any of them can serve a get.
    TwoPhase,
    /// The secondaries store a put at once, and only the primary serves gets.
    PrimaryOnly,
    /// A put is answered when this many nodes have stored it.
    Quorum(u16),
}

impl Replication {
    pub fn of(options: &Options) -> Self {
        match QUORUM.count(options) {
            0 if CONSISTENCY.is("primary_only", options) => Self::PrimaryOnly,
            0 => Self::TwoPhase,
            size => Self::Quorum(size),
        }
    }
}

/// Checks the options, and returns the consistency and the use of a gateway that follow from them.
pub(super) fn mode(options: &Options) -> Result<Mode, String> {
    let copies = COPIES.count(options);
    let quorum = QUORUM.count(options);
    if quorum > copies {
        return Err(format!(
            "a `quorum` of {quorum} is more than the {copies} `copies`; lower it, or raise them"
        ));
    }
    Ok(Mode {
        consistency: if quorum == 0 {
            Consistency::Linearizable
        } else {
            Consistency::Authentic
        },
        has_gateway: ACCESS.is("rag", options) || ACCESS.is("rog", options),
    })
}
