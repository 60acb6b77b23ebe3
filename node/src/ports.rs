//! A driver's tables of ports, as far as we use or serve them.

use anyhow::Result;
use netlr_api::Cluster;
use netlr_bfrt::Client;
use netlr_control::schema::{Field, MatchKind, Table, Type};
use netlr_control::{Entry, Request, port};

pub(crate) const STATISTICS: &str = "$PORT_STAT";
pub(crate) const BY_NAME: &str = "$PORT_STR_INFO";
pub(crate) const BY_CONNECTOR: &str = "$PORT_HDL_INFO";

pub(crate) const NAME: &str = "$PORT_NAME";
pub(crate) const CONNECTOR: &str = "$CONN_ID";
pub(crate) const CHANNEL: &str = "$CHNL_ID";
pub(crate) const SPEED: &str = "$SPEED";
pub(crate) const FEC: &str = "$FEC";
pub(crate) const AUTO_NEGOTIATION: &str = "$AUTO_NEGOTIATION";
pub(crate) const LOOPBACK: &str = "$LOOPBACK_MODE";
pub(crate) const LANES: &str = "$N_LANES";
/// Received, then sent.
pub(crate) const FRAMES: [&str; 2] = ["$FramesReceivedOK", "$FramesTransmittedOK"];
pub(crate) const OCTETS: [&str; 2] = ["$OctetsReceived", "$OctetsTransmittedTotal"];

/// The settings that are words, each with its prefix and its choices. The first is the default.
pub(crate) const CHOICES: [(&str, &str, &[&str]); 4] = [
    (
        SPEED,
        "BF_SPEED_",
        &["10G", "1G", "25G", "40G", "50G", "100G"],
    ),
    (
        FEC,
        "BF_FEC_TYP_",
        &["NONE", "FIRECODE", "FC", "REED_SOLOMON", "RS"],
    ),
    (
        AUTO_NEGOTIATION,
        "PM_AN_",
        &["DEFAULT", "FORCE_ENABLE", "FORCE_DISABLE"],
    ),
    (LOOPBACK, "BF_LPBK_", &["NONE"]),
];

pub(crate) fn schemas() -> [Table; 4] {
    let number = |name: &str| Field::new(name, Type::Integer(32));
    let name = Field::new(NAME, Type::Name(Vec::new()));
    let table = |name: &str, kind: &str, keys: Vec<Field>, data: Vec<Field>| Table {
        name: name.into(),
        kind: kind.into(),
        size: 256,
        keys: keys
            .into_iter()
            .map(|key| (key, MatchKind::Exact))
            .collect(),
        data,
        ..Table::default()
    };
    let words = CHOICES.map(|(name, prefix, choices)| {
        Field::new(
            name,
            Type::Name(
                choices
                    .iter()
                    .map(|choice| format!("{prefix}{choice}"))
                    .collect(),
            ),
        )
    });
    let truths = [port::ENABLE, port::UP].map(|name| Field::new(name, Type::Bool));
    let counts = [FRAMES, OCTETS]
        .concat()
        .into_iter()
        .map(|name| Field::new(name, Type::Integer(64)));
    [
        table(
            port::TABLE,
            "PortConfigure",
            vec![number(port::NUMBER)],
            [&words[..], &truths, &[number(LANES), name.clone()]].concat(),
        ),
        table(
            STATISTICS,
            "PortStat",
            vec![number(port::NUMBER)],
            counts.collect(),
        ),
        table(
            BY_NAME,
            "PortStrInfo",
            vec![name],
            vec![number(port::NUMBER)],
        ),
        table(
            BY_CONNECTOR,
            "PortHdlInfo",
            vec![number(CONNECTOR), number(CHANNEL)],
            vec![number(port::NUMBER)],
        ),
    ]
}

/// The frames that the cluster's ports have received, and sent.
pub(crate) fn count_frames(client: &mut Client, cluster: &Cluster) -> Result<[u64; 2]> {
    let reads = cluster
        .attachments
        .iter()
        .map(|host| Request::Read(Entry::new(STATISTICS).exact(port::NUMBER, host.port)));
    let answers = client.execute(&reads.collect::<Vec<_>>())?;
    Ok(FRAMES.map(|name| {
        answers
            .iter()
            .filter_map(|answer| answer.number(name))
            .sum()
    }))
}
