//! Permanent ARP entries. The programs forward no broadcast, and an entry that lapsed during a
//! fault would add ARP's delay to the time to recover.

use std::fs;
use std::net::Ipv4Addr;

use anyhow::{Context, Result, bail};
use netlr_api::Attachment;

use crate::guard::{Guard, sudo};

/// Complete and permanent, in `/proc/net/arp`.
const PERMANENT: &str = "0x6";

pub(super) fn show_mac(mac: u64) -> String {
    mac.to_be_bytes()[2..]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect::<Vec<_>>()
        .join(":")
}

/// An interface's name has been checked to be plain.
fn batch(commands: &str) -> String {
    format!("{}ip -force -batch - <<END\n{commands}END", sudo())
}

/// Adds those that the host lacks. The guard removes them.
pub(super) fn add(
    interface: &str,
    peers: impl Iterator<Item = Attachment>,
) -> Result<Option<Guard>> {
    let table = fs::read_to_string("/proc/self/net/arp")?;
    let rows: Vec<Vec<&str>> = table
        .lines()
        .map(|row| row.split_whitespace().collect())
        .collect();
    let mut adding = String::new();
    let mut removing = String::new();
    for peer in peers {
        let address = Ipv4Addr::from(peer.ip).to_string();
        let mac = show_mac(peer.mac);
        let known = rows.iter().find_map(|row| match row[..] {
            [ip, _, PERMANENT, mac, _, device] if ip == address && device == interface => Some(mac),
            _ => None,
        });
        let delete = format!("neighbour delete {address} dev {interface}");
        match known {
            Some(known) if known == mac => {}
            Some(known) => bail!(
                "this host has {known} for {address}, and the testbed file says {mac}; mend the file, or run `ip {delete}`"
            ),
            None => {
                adding += &format!(
                    "neighbour replace {address} lladdr {mac} dev {interface} nud permanent\n"
                );
                removing += &format!("{delete}\n");
            }
        }
    }
    if adding.is_empty() {
        return Ok(None);
    }
    Guard::around(&batch(&adding), &batch(&removing)).map(Some).with_context(|| {
        format!("cannot add ARP entries; allow `sudo ip` with no password, or give `ip -batch` these lines:\n{adding}")
    })
}
