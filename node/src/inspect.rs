//! What a host can check of itself before a run.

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

/// Room for another binary, or an SDE's build.
const ROOMY_MIB: u64 = 512;

pub fn inspect(host: &Inspection) -> Vec<Finding> {
    let mut findings = vec![Finding::of("address", Level::Failure, address(host))];
    if findings[0].level == Level::Ok {
        findings.extend(
            host.peer
                .map(|peer| Finding::of("MTU", Level::Warning, mtu(host.address, peer))),
        );
        findings.push(Finding::of(
            "buffers",
            Level::Warning,
            buffers(host.address),
        ));
    }
    findings.extend(
        host.directory
            .as_deref()
            .map(|path| Finding::of("disk", Level::Warning, disk(path))),
    );
    findings.push(Finding::of("governor", Level::Warning, governor()));
    for (engine, level) in host
        .stores
        .iter()
        .filter_map(|(store, level)| Some((Engine::of(*store)?, *level)))
    {
        let version = engine.version();
        findings.extend(
            (version.is_ok() || level != Level::Ok)
                .then(|| Finding::of(engine.name, level, version)),
        );
    }
    findings.extend(
        host.sde
            .as_ref()
            .map(|sde| Finding::of("SDE", Level::Failure, tofino::inspect(sde))),
    );
    findings
}

fn address(host: &Inspection) -> Result<String> {
    if let (Some(cable), IpAddr::V4(ip)) = (&host.cable, host.address) {
        link::check_interface(&cable.interface, cable.mac, ip)?;
    }
    Socket::bind((host.address, 0).into(), None).map(|_| "it is the host's own".into())
}

fn mtu(own: IpAddr, peer: IpAddr) -> Result<String> {
    // Connecting sends nothing, and only looks up the route.
    let socket = UdpSocket::bind((own, 0))?;
    socket
        .connect((peer, SERVICE_PORT))
        .with_context(|| format!("no route leads to {peer}; add one, or mend `address`"))?;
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

fn buffers(address: IpAddr) -> Result<String> {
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

/// In bytes.
pub fn free_space(path: &std::path::Path) -> Result<u64> {
    let existing = path
        .ancestors()
        .find(|path| path.exists())
        .unwrap_or(".".as_ref());
    let disk = statvfs(existing).with_context(|| format!("cannot look at {}", path.display()))?;
    Ok(disk.blocks_available() * disk.fragment_size())
}

fn disk(path: &str) -> Result<String> {
    let free = free_space(path.as_ref())? >> 20;
    anyhow::ensure!(
        free >= ROOMY_MIB,
        "{path} has {free} MiB free; run `netlr-bench clean`, or set `directory`"
    );
    Ok(format!("{} GiB free", (free + 512) >> 10))
}

fn governor() -> Result<String> {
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
        None => Ok(if names.is_empty() {
            "this kernel does not scale the clock"
        } else {
            "performance"
        }
        .into()),
    }
}
