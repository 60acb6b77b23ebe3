//! The checks that a host makes of itself before a run.

use std::fs;
use std::net::{IpAddr, UdpSocket};

use anyhow::{Context, Result};
use netlr_api::wire::SERVICE_PORT;
use nix::sys::socket::{getsockopt, sockopt};
use nix::sys::statvfs::statvfs;

use crate::database::Engine;
use crate::message::Inspection;
pub use crate::message::{Finding, Level};
use crate::options::Ipv6Mtu;
use crate::socket::{LARGE_BUFFER, Socket};
use crate::{link, tofino};

/// The free disk space that another binary, or a build with the Tofino SDE, needs.
const MIN_FREE_MIB: u64 = 512;

/// Runs every check that applies to this host.
pub fn inspect(host: &Inspection) -> Vec<Finding> {
    let mut findings = vec![Finding::of("address", Level::Failure, check_address(host))];
    // These checks need a socket at the host's address.
    if findings[0].level == Level::Ok {
        if let Some(peer) = host.peer {
            let mtu = check_mtu(host.address, peer);
            findings.push(Finding::of("MTU", Level::Warning, mtu));
        }
        let buffers = check_buffers(host.address);
        findings.push(Finding::of("buffers", Level::Warning, buffers));
    }
    if let Some(path) = &host.directory {
        findings.push(Finding::of("disk", Level::Warning, check_disk(path)));
    }
    findings.push(Finding::of("governor", Level::Warning, check_governor()));
    for &(store, level) in &host.stores {
        let Some(engine) = Engine::of(store) else {
            continue;
        };
        let version = engine.version();
        // A missing server is not mentioned if nothing needs it.
        if version.is_ok() || level != Level::Ok {
            findings.push(Finding::of(engine.name, level, version));
        }
    }
    if let Some(sde) = &host.sde {
        findings.push(Finding::of("SDE", Level::Failure, tofino::inspect(sde)));
    }
    findings
}

fn check_address(host: &Inspection) -> Result<String> {
    if let (Some(cable), IpAddr::V4(ip)) = (&host.cable, host.address) {
        link::check_interface(&cable.interface, cable.mac, ip)?;
    }
    Socket::bind((host.address, 0).into(), None)?;
    Ok("it is the host's own".into())
}

fn check_mtu(own: IpAddr, peer: IpAddr) -> Result<String> {
    // Connecting sends nothing, and only looks up the route.
    let socket = UdpSocket::bind((own, 0))?;
    socket
        .connect((peer, SERVICE_PORT))
        .with_context(|| format!("no route leads to {peer}; add one, or correct `address`"))?;
    let (mtu, needed) = if own.is_ipv4() {
        (getsockopt(&socket, sockopt::IpMtu)?, 1500)
    } else {
        (getsockopt(&socket, Ipv6Mtu)?, 1520)
    };
    anyhow::ensure!(
        mtu >= needed,
        "{mtu} bytes, so packets with a large value are split or lost; run `sudo ip link set INTERFACE mtu {needed}`"
    );
    Ok(format!("{mtu} bytes"))
}

fn check_buffers(address: IpAddr) -> Result<String> {
    // The kernel reports twice what it has granted.
    let socket = Socket::bind((address, 0).into(), None)?;
    let bytes = socket.receive_buffer()?.min(socket.send_buffer()?) / 2;
    anyhow::ensure!(
        bytes >= LARGE_BUFFER,
        "a socket gets {} KiB, which a burst can overflow; run `sudo sysctl -w net.core.rmem_max={LARGE_BUFFER} net.core.wmem_max={LARGE_BUFFER}`",
        bytes >> 10
    );
    Ok(format!("{} MiB for a socket", bytes >> 20))
}

/// Returns the free bytes of the file system that holds `path`, or would hold it once it is
/// created.
pub fn free_space(path: &std::path::Path) -> Result<u64> {
    let existing = path
        .ancestors()
        .find(|path| path.exists())
        .unwrap_or(".".as_ref());
    let disk = statvfs(existing).with_context(|| format!("cannot look at {}", path.display()))?;
    Ok(disk.blocks_available() * disk.fragment_size())
}

fn check_disk(path: &str) -> Result<String> {
    let free = free_space(path.as_ref())? >> 20;
    anyhow::ensure!(
        free >= MIN_FREE_MIB,
        "{path} has {free} MiB free; run `netlr-bench clean`, or set `directory`"
    );
    Ok(format!("{} GiB free", (free + 512) >> 10))
}

fn check_governor() -> Result<String> {
    let policies = fs::read_dir("/sys/devices/system/cpu/cpufreq")
        .into_iter()
        .flatten()
        .flatten();
    let names: Vec<String> = policies
        .filter_map(|policy| fs::read_to_string(policy.path().join("scaling_governor")).ok())
        .collect();
    match names
        .iter()
        .map(|name| name.trim())
        .find(|name| *name != "performance")
    {
        Some(name) => anyhow::bail!(
            "`{name}` changes the clock with the load, which shows as latency; run `sudo cpupower frequency-set -g performance`"
        ),
        None if names.is_empty() => Ok("this kernel does not scale the clock".into()),
        None => Ok("performance".into()),
    }
}
