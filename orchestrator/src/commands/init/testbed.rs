//! Generates a first testbed file by probing the hosts over SSH.

use std::env;
use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr};
use std::path::{self, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use futures_util::future::join_all;
use netlr_plan::SshSettings;

use crate::cli::Init;
use crate::status::Fatal;
use crate::testbed::ssh::Remote;
use crate::testbed::{Runtime, collect_all};

const PROBE: &str = r#"say cpu "$(uname -m)"; say cores "$(getconf _NPROCESSORS_ONLN)"; set -- $SSH_CONNECTION; say login "$3"
ip -o -4 address show up scope global | while read -r _ name _ address _; do say address "$address" "$name"; done
say done"#;

struct ProbedHost {
    cpu: String,
    cores: String,
    /// The address at which SSH reached the host.
    login: IpAddr,
    interfaces: Vec<Interface>,
}

impl ProbedHost {
    fn interface_on(&self, network: &str) -> Option<&Interface> {
        self.interfaces
            .iter()
            .find(|interface| interface.network() == network)
    }
}

struct Interface {
    name: String,
    ip: Ipv4Addr,
    prefix: u32,
}

impl Interface {
    fn parse(line: &str) -> Option<Self> {
        let (address, name) = line.split_once(' ')?;
        let (ip, prefix) = address.split_once('/')?;
        Some(Self {
            name: name.into(),
            ip: ip.parse().ok()?,
            prefix: prefix.parse().ok().filter(|bits| *bits <= 32)?,
        })
    }

    fn network(&self) -> String {
        let mask = u32::MAX.checked_shl(32 - self.prefix).unwrap_or(0);
        format!(
            "{}/{}",
            Ipv4Addr::from(self.ip.to_bits() & mask),
            self.prefix
        )
    }
}

async fn probe(remote: &Remote) -> Result<ProbedHost> {
    let printed = remote.run(PROBE, &[]).await?;
    ensure!(
        printed.is_done(),
        "{remote}: its login runs no `sh`. The host said:{}",
        printed.errors
    );
    let value = |word| printed.after(word).next().unwrap_or_default().to_owned();
    Ok(ProbedHost {
        cpu: value("cpu"),
        cores: value("cores"),
        login: value("login").parse().with_context(|| {
            format!("{remote} does not say its address; write the file by hand")
        })?,
        interfaces: printed
            .after("address")
            .filter_map(Interface::parse)
            .collect(),
    })
}

/// Returns, for each subnet that all hosts are on, each host's interface on it. Subnets that SSH
/// does not use come first, because they are more likely to be meant for data.
fn shared_networks(hosts: &[ProbedHost]) -> Vec<Vec<&Interface>> {
    let mut networks = Vec::new();
    for first in &hosts[0].interfaces {
        let network = first.network();
        let interfaces: Option<Vec<&Interface>> = hosts
            .iter()
            .map(|host| host.interface_on(&network))
            .collect();
        if let Some(interfaces) = interfaces
            && !has_duplicate_address(hosts, &interfaces)
        {
            networks.push(interfaces);
        }
    }
    networks.sort_by_key(|interfaces| {
        let mut pairs = interfaces.iter().zip(hosts);
        pairs.any(|(interface, host)| host.login == interface.ip)
    });
    networks
}

/// Returns whether two different machines have the same address, as they do on a bridge for
/// containers. Such a subnet does not connect them.
fn has_duplicate_address(hosts: &[ProbedHost], interfaces: &[&Interface]) -> bool {
    let clash = |a: usize, b: usize| {
        interfaces[a].ip == interfaces[b].ip && hosts[a].login != hosts[b].login
    };
    (0..hosts.len()).any(|a| (0..a).any(|b| clash(a, b)))
}

/// Returns the index and the roles of each entry under `hosts`. The first host runs the switch. Of
/// the others, the last third are clients.
fn roles(hosts: usize) -> Vec<(usize, &'static str)> {
    if hosts <= 2 {
        return vec![(hosts - 1, "replica, client")];
    }
    let clients = ((hosts - 1) / 3).max(1);
    let role = |index: usize| {
        if index < hosts - clients {
            "replica"
        } else {
            "client"
        }
    };
    (1..hosts).map(|index| (index, role(index))).collect()
}

fn render(arguments: &Init, ssh: &SshSettings, hosts: &[ProbedHost]) -> Result<String> {
    let networks = shared_networks(hosts);
    let mut text = String::new();
    match networks.split_first() {
        None => {
            text += "# The hosts share no subnet, so each `address` is the one that SSH reached. UDP must pass between them.\n"
        }
        Some((chosen, others)) => {
            writeln!(
                text,
                "# Each `address` is on {}, which all hosts are on.",
                chosen[0].network()
            )?;
            for other in others {
                writeln!(text, "# They share {} too.", other[0].network())?;
            }
        }
    }
    let shown = |path: &Option<PathBuf>| path.as_ref().map(|path| path.display().to_string());
    let keys = [
        ("identity_file", shown(&ssh.identity_file)),
        ("known_hosts", shown(&ssh.known_hosts)),
        ("config", shown(&ssh.config)),
    ];
    text += "\nssh:\n  timeout: 15s   # how long a host may be silent\n";
    for (key, value) in keys {
        if let Some(value) = value {
            writeln!(text, "  {key}: {}", serde_json::json!(value))?;
        }
    }
    let entry = |index: usize, more: &str| {
        let host = &hosts[index];
        let interface = networks.first().map(|all| all[index]);
        let login = &arguments.hosts[index];
        let address = interface.map_or(host.login, |interface| interface.ip.into());
        let name = interface.map_or(String::new(), |interface| format!("{}, ", interface.name));
        let cpu_warning = if host.cpu == env::consts::ARCH {
            ""
        } else {
            "; it needs a `binary` of its own, or `build`"
        };
        format!(
            "{{ssh: \"{login}\", address: \"{address}\", {more}}}   # {name}{} cores, {}{cpu_warning}",
            host.cores, host.cpu
        )
    };
    writeln!(
        text,
        "\n# Every packet crosses this machine. For a Tofino, see docs/tofino.md.\nswitch: {}",
        entry(0, "kind: software")
    )?;
    text += "\n# Roles spread evenly over the hosts that may have them. `slots: 1` keeps a host to one.\nhosts:\n";
    for (index, roles) in roles(hosts.len()) {
        writeln!(text, "  - {}", entry(index, &format!("roles: [{roles}]")))?;
    }
    Ok(text)
}

/// Probes the hosts, and returns the text of their testbed file.
pub fn generate(arguments: &Init) -> Result<String, Fatal> {
    // A relative path in the file would be resolved from the file's folder.
    let absolute = |path: &Option<PathBuf>| path.as_ref().map(path::absolute).transpose();
    let ssh = SshSettings {
        identity_file: absolute(&arguments.identity_file)?,
        known_hosts: absolute(&arguments.known_hosts)?,
        config: absolute(&arguments.ssh_config)?,
        ..SshSettings::default()
    };
    if let Some(path) = [&ssh.identity_file, &ssh.config]
        .into_iter()
        .flatten()
        .find(|path| !path.is_file())
    {
        return Err(anyhow!("{}: no such file", path.display()).into());
    }
    let remotes = Remote::all(&arguments.hosts, &ssh)?;
    let probed = Runtime::start()?
        .until_stopped(async { collect_all(join_all(remotes.iter().map(probe)).await) });
    Ok(render(arguments, &ssh, &probed.map_err(Fatal::testbed)?)?)
}
