//! The built-in replication protocols.
//!
//! They are written against `netlr-api` and `netlr-kit` alone, as a user's protocol is. Only the
//! orchestrator and tests depend on this crate.

mod link;
mod ordered;
mod program;
mod quorum;
mod routing;
mod throttle;

mod archon;
mod cr;
mod harmonia;
mod hermes;
mod netchain;
mod netlr;
mod netlr_paper;
mod nice;
mod nopaxos;
mod pb;
mod vr;

use netlr_api::driver::Protocols;

pub use cr::UNREPLICATED;

/// All built-in protocols, in the order in which `list` shows them.
pub const PROTOCOLS: Protocols = Protocols(&[
    netlr::NETLR,
    netlr_paper::NETLR_PAPER,
    cr::CHAIN,
    cr::UNREPLICATED,
    hermes::HERMES,
    harmonia::HARMONIA,
    netlr_paper::NETLR_ARTIFACT,
    pb::PRIMARY_BACKUP,
    cr::CRAQ,
    harmonia::HARMONIA_PB,
    vr::VR,
    nopaxos::NOPAXOS,
    harmonia::HARMONIA_VR,
    harmonia::HARMONIA_NOPAXOS,
    archon::ARCHON,
    archon::C_QUORUM,
    netchain::NETCHAIN,
    netchain::NETCRAQ,
    nice::NICE,
    nice::NOOB,
]);
