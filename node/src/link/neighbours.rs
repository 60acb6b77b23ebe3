//! Adds permanent ARP entries for a host's peers.
//!
//! The P4 programs forward no broadcasts. Also, an entry that expired during a fault would add
//! ARP's delay to the measured recovery time.

use std::fs;
use std::net::Ipv4Addr;

use anyhow::{Context, Result, bail};
use netlr_api::Attachment;

use crate::guard::{Guard, sudo};

/// The flags of a complete and permanent entry in `/proc/net/arp`.
const PERMANENT: &str = "0x6";

pub(super) fn format_mac(mac: u64) -> String {
    mac.to_be_bytes()[2..]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect::<Vec<_>>()
        .join(":")
}

/// Returns a shell command that runs `commands` in one call of `ip`. Nothing is quoted, because the
/// interface's name has already been checked for special characters.
fn batch(commands: &str) -> String {
    format!("{}ip -force -batch - <<END\n{commands}END", sudo())
}

/// Adds the entries that the host lacks, and returns a guard that removes them again.
pub(super) fn add(
    interface: &str,
    peers: impl Iterator<Item = Attachment>,
) -> Result<Option<Guard>> {
    let table = fs::read_to_string("/proc/self/net/arp")?;
    let rows: Vec<Vec<&str>> = table
        .lines()
        .map(|row| row.split_whitespace().collect())
        .collect();
    let mut add_commands = String::new();
    let mut delete_commands = String::new();
    for peer in peers {
        let address = Ipv4Addr::from(peer.ip).to_string();
        let mac = format_mac(peer.mac);
        let known = rows.iter().find_map(|row| match row[..] {
            [ip, _, PERMANENT, mac, _, device] if ip == address && device == interface => Some(mac),
            _ => None,
        });
        let delete = format!("neighbour delete {address} dev {interface}");
        match known {
            Some(known) if known == mac => {}
            Some(known) => bail!(
                "this host has {known} for {address}, and the testbed file says {mac}; correct the file, or run `ip {delete}`"
            ),
            None => {
                add_commands += &format!(
                    "neighbour replace {address} lladdr {mac} dev {interface} nud permanent\n"
                );
                delete_commands += &format!("{delete}\n");
            }
        }
    }
    if add_commands.is_empty() {
        return Ok(None);
    }
    Guard::apply(&batch(&add_commands), &batch(&delete_commands)).map(Some).with_context(|| {
        format!("cannot add ARP entries; allow `sudo ip` with no password, or give `ip -batch` these lines:\n{add_commands}")
    })
}
