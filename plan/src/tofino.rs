//! What a testbed file adds for a Tofino: its SDE, and how each host is cabled to it.

use serde::{Deserialize, Serialize};
use serde_yaml::Value;

use crate::PlanError;
use crate::testbed::{Section, read};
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

/// Paths on the switch's CPU. A relative one starts at the login's home.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sde {
    pub root: String,
    pub install: String,
}

/// A host's link to the switch. The port's settings are in the driver's words.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cable {
    /// On the front panel, as in `1/0`.
    pub port: String,
    pub speed: String,
    pub fec: String,
    pub auto_negotiation: String,
    pub mac: u64,
    pub interface: String,
}

impl Sde {
    pub(crate) fn read(section: &Section<'_>) -> Result<Self, PlanError> {
        let path = |text: String| text.trim_start_matches("~/").to_owned();
        let root = path(read(section.need("sde")?, "sde", units::text)?);
        Ok(Self {
            install: section
                .text("sde_install")?
                .map_or(format!("{root}/install"), path),
            root,
        })
    }
}

impl Cable {
    pub(crate) fn read(section: &Section<'_>) -> Result<Self, PlanError> {
        let word = |key: &str, words: &[&'static str]| {
            section
                .get(key)
                .map(|node| read(node, key, |value| units::word(value, words)))
                .transpose()
        };
        let speeds =
            |value: &Value| units::word(value, &["1g", "10g", "25g", "40g", "50g", "100g"]);
        let speed = read(section.need("speed")?, "speed", speeds)?.to_uppercase();
        let fec = word("fec", &["none", "fc", "rs"])?.unwrap_or(if speed == "100G" {
            "rs"
        } else {
            "none"
        });
        Ok(Self {
            port: read(section.need("port")?, "port", port)?,
            speed: format!("BF_SPEED_{speed}"),
            fec: format!("BF_FEC_TYP_{}", fec.to_uppercase()),
            auto_negotiation: match word("auto_negotiation", &["true", "false"])? {
                None => "PM_AN_DEFAULT",
                Some("true") => "PM_AN_FORCE_ENABLE",
                Some(_) => "PM_AN_FORCE_DISABLE",
            }
            .into(),
            mac: read(section.need("mac")?, "mac", mac)?,
            interface: read(section.need("interface")?, "interface", interface)?,
        })
    }
}

fn port(value: &Value) -> Result<String, String> {
    let text = flow(value);
    let (cage, lane) = text.split_once('/').unwrap_or((&text, "0"));
    match (cage.trim().parse::<u8>(), lane.trim().parse::<u8>()) {
        (Ok(cage @ 1..), Ok(lane @ 0..4)) => Ok(format!("{cage}/{lane}")),
        _ => Err(format!("`{text}` is not a front-panel port, as in `1/0`")),
    }
}

fn mac(value: &Value) -> Result<u64, String> {
    let text = flow(value);
    let byte = |digits: &str| {
        u8::from_str_radix(digits, 16)
            .ok()
            .filter(|_| digits.len() == 2)
    };
    match text
        .split([':', '-'])
        .map(byte)
        .collect::<Option<Vec<u8>>>()
    {
        Some(bytes) if bytes.len() == 6 => Ok(bytes
            .into_iter()
            .fold(0, |mac, byte| mac << 8 | u64::from(byte))),
        _ => Err(format!(
            "`{text}` is not a MAC address, as in `02:00:00:00:00:01`"
        )),
    }
}

fn interface(value: &Value) -> Result<String, String> {
    let name = units::text(value)?;
    match (1..16).contains(&name.len())
        && name
            .chars()
            .all(|letter| letter.is_ascii_alphanumeric() || "._-".contains(letter))
    {
        true => Ok(name),
        false => Err(format!(
            "`{name}` is not the name of an interface, as in `eth1`"
        )),
    }
}
