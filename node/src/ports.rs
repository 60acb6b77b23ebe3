//! The names and schemas of the Tofino driver's port tables, as far as the harness uses or serves
//! them.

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
/// The fields for what a port has received, and for what it has sent. `OCTETS` has the same order.
pub(crate) const FRAMES: [&str; 2] = ["$FramesReceivedOK", "$FramesTransmittedOK"];
pub(crate) const OCTETS: [&str; 2] = ["$OctetsReceived", "$OctetsTransmittedTotal"];

/// The settings whose values are names. Each has its field, the prefix of its values, and the
/// values without that prefix. The first value is the default.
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
    let named_settings = CHOICES.map(|(name, prefix, choices)| {
        let values = choices.iter().map(|choice| format!("{prefix}{choice}"));
        Field::new(name, Type::Name(values.collect()))
    });
    let flags = [port::ENABLE, port::UP].map(|name| Field::new(name, Type::Bool));
    let counts = [FRAMES, OCTETS]
        .concat()
        .into_iter()
        .map(|name| Field::new(name, Type::Integer(64)));
    [
        table(
            port::TABLE,
            "PortConfigure",
            vec![number(port::NUMBER)],
            [&named_settings[..], &flags, &[number(LANES), name.clone()]].concat(),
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

pub(crate) struct FrameCounts {
    pub received: u64,
    pub sent: u64,
}

/// Returns the totals of the frames that the cluster's ports have received and sent.
pub(crate) fn count_frames(client: &mut Client, cluster: &Cluster) -> Result<FrameCounts> {
    let reads = cluster
        .attachments
        .iter()
        .map(|host| Request::Read(Entry::new(STATISTICS).exact(port::NUMBER, host.port)));
    let answers = client.execute(&reads.collect::<Vec<_>>())?;
    let [received, sent] = FRAMES.map(|name| {
        answers
            .iter()
            .filter_map(|answer| answer.number(name))
            .sum()
    });
    Ok(FrameCounts { received, sent })
}
