//! The keys that a testbed file adds for a Tofino: its software development environment (SDE), and
//! how each host is cabled to it.

use serde::{Deserialize, Serialize};
use serde_yaml::Value;

use crate::PlanError;
use crate::fields::Fields;
use crate::units::{self, flow};

pub(crate) const SDE_KEYS: [&str; 2] = ["sde", "sde_install"];
pub(crate) const CABLE_KEYS: [&str; 6] = [
    "port",
    "speed",
    "fec",
    "auto_negotiation",
    "mac",
    "interface",
];

/// The SDE's paths on the switch's CPU. A relative path starts at the login's home folder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sde {
    pub root: String,
    pub install: String,
}

/// A host's link to the switch. The port's settings are spelled as the Tofino's driver spells them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cable {
    /// The port's name on the front panel, as in `1/0`.
    pub port: String,
    pub speed: String,
    pub fec: String,
    pub auto_negotiation: String,
    pub mac: u64,
    pub interface: String,
}

impl Sde {
    pub(crate) fn read(fields: &Fields<'_>) -> Result<Self, PlanError> {
        let path = |text: String| text.trim_start_matches("~/").to_owned();
        let root = path(fields.parse_required("sde", units::text)?);
        Ok(Self {
            install: fields
                .text("sde_install")?
                .map_or(format!("{root}/install"), path),
            root,
        })
    }
}

impl Cable {
    pub(crate) fn read(fields: &Fields<'_>) -> Result<Self, PlanError> {
        let speeds =
            |value: &Value| units::word(value, &["1g", "10g", "25g", "40g", "50g", "100g"]);
        let speed = fields.parse_required("speed", speeds)?.to_uppercase();
        let default_fec = if speed == "100G" { "rs" } else { "none" };
        let fec = fields
            .parse("fec", |value| units::word(value, &["none", "fc", "rs"]))?
            .unwrap_or(default_fec);
        Ok(Self {
            port: fields.parse_required("port", parse_port)?,
            speed: format!("BF_SPEED_{speed}"),
            fec: format!("BF_FEC_TYP_{}", fec.to_uppercase()),
            auto_negotiation: match fields.parse("auto_negotiation", units::flag)? {
                None => "PM_AN_DEFAULT",
                Some(true) => "PM_AN_FORCE_ENABLE",
                Some(false) => "PM_AN_FORCE_DISABLE",
            }
            .into(),
            mac: fields.parse_required("mac", parse_mac)?,
            interface: fields.parse_required("interface", parse_interface)?,
        })
    }
}

fn parse_port(value: &Value) -> Result<String, String> {
    let text = flow(value);
    let (cage, lane) = text.split_once('/').unwrap_or((&text, "0"));
    match (cage.trim().parse::<u8>(), lane.trim().parse::<u8>()) {
        (Ok(cage @ 1..), Ok(lane @ 0..4)) => Ok(format!("{cage}/{lane}")),
        _ => Err(format!("`{text}` is not a front-panel port, as in `1/0`")),
    }
}

fn parse_mac(value: &Value) -> Result<u64, String> {
    let text = flow(value);
    let byte = |digits: &str| {
        u8::from_str_radix(digits, 16)
            .ok()
            .filter(|_| digits.len() == 2)
    };
    let bytes: Option<Vec<u8>> = text.split([':', '-']).map(byte).collect();
    match bytes {
        Some(bytes) if bytes.len() == 6 => Ok(bytes
            .into_iter()
            .fold(0, |mac, byte| mac << 8 | u64::from(byte))),
        _ => Err(format!(
            "`{text}` is not a MAC address, as in `02:00:00:00:00:01`"
        )),
    }
}

fn parse_interface(value: &Value) -> Result<String, String> {
    let name = units::text(value)?;
    let is_allowed = |letter: char| letter.is_ascii_alphanumeric() || "._-".contains(letter);
    if !(1..16).contains(&name.len()) || !name.chars().all(is_allowed) {
        return Err(format!(
            "`{name}` is not the name of an interface, as in `eth1`"
        ));
    }
    Ok(name)
}
