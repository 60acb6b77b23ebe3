//! Mirror sessions, which say where the copy of a mirrored packet goes.

use netlr_control::schema::{Field, Signature, Table, Type};
use netlr_control::{Entry, Request, Value};

use crate::destination::{Destination, Exclusion, check_port};
use crate::fixed::{self, FixedTable};
use crate::request::{Result, invalid, unsupported};

pub(crate) const TABLE: &str = "$mirror.cfg";
const SESSION: &str = "$sid";
const SESSIONS: u64 = 1024;

pub(crate) struct Sessions(FixedTable);

pub(crate) fn schema() -> Table {
    let choice = |names: [&str; 3]| Type::Name(names.map(String::from).into());
    let short = Type::Integer(16);
    let long = Type::Integer(32);
    let data = [
        ("$session_enable", &Type::Bool),
        ("$direction", &choice(["INGRESS", "EGRESS", "BOTH"])),
        ("$ucast_egress_port", &long),
        ("$ucast_egress_port_valid", &Type::Bool),
        ("$egress_port_queue", &long),
        ("$ingress_cos", &long),
        ("$packet_color", &choice(["GREEN", "YELLOW", "RED"])),
        ("$level1_mcast_hash", &long),
        ("$level2_mcast_hash", &long),
        ("$mcast_grp_a", &short),
        ("$mcast_grp_a_valid", &Type::Bool),
        ("$mcast_grp_b", &short),
        ("$mcast_grp_b_valid", &Type::Bool),
        ("$mcast_l1_xid", &short),
        ("$mcast_l2_xid", &short),
        ("$mcast_rid", &short),
        ("$icos_for_copy_to_cpu", &long),
        ("$copy_to_cpu", &Type::Bool),
        ("$max_pkt_len", &short),
    ]
    .map(|(name, kind)| Field::new(name, kind.clone()));
    let actions = vec![Signature {
        name: "$normal".into(),
        fields: Vec::new(),
    }];
    Table {
        actions,
        ..fixed::schema(
            TABLE,
            "MirrorCfg",
            SESSIONS,
            Field::new(SESSION, short),
            data.into(),
        )
    }
}

impl Sessions {
    pub fn new() -> Self {
        Self(FixedTable::new(schema()))
    }

    pub fn control(&mut self, request: &Request) -> Result<Vec<Entry>> {
        if let Some(name @ "$coalescing") = request.entry().action.as_deref() {
            return unsupported(name);
        }
        self.0.control(request, check_session)
    }

    /// Returns a session's destination and the most bytes that a copy keeps. Returns `None`
    /// unless the session is enabled for `direction`, which is `INGRESS` or `EGRESS`.
    pub fn get(&self, id: u64, direction: &str) -> Option<(Destination, usize)> {
        let session = self.0.entries.get(&id)?;
        let number = |name: &str| session.number(name).unwrap_or_default() as u16;
        let valid = |name: &str| (number(&format!("{name}_valid")) == 1).then(|| number(name));
        let destination = Destination {
            port: valid("$ucast_egress_port"),
            groups: ["$mcast_grp_a", "$mcast_grp_b"].map(valid),
            exclusion: Exclusion {
                rid: number("$mcast_rid"),
                level1: number("$mcast_l1_xid"),
                level2: number("$mcast_l2_xid"),
            },
            queue: number("$egress_port_queue") as u8 % 32,
            bypass: false,
        };
        let max_bytes = match number("$max_pkt_len") {
            0 => usize::MAX,
            bytes => bytes.into(),
        };
        let covers_direction = match session.value("$direction") {
            Some(Value::Name(own)) => own == direction || own == "BOTH",
            _ => false,
        };
        let enabled = number("$session_enable") == 1;
        (enabled && covers_direction).then_some((destination, max_bytes))
    }
}

fn check_session(session: &Entry) -> Result<()> {
    if session.number("$copy_to_cpu") == Some(1) {
        return unsupported("$copy_to_cpu");
    }
    match session.exact_key(SESSION) {
        Some(1..SESSIONS) => check_port(session.number("$ucast_egress_port").unwrap_or_default()),
        _ => invalid(format!(
            "a mirror session's id must be from 1 to {}",
            SESSIONS - 1
        )),
    }
}
