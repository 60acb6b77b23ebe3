//! A first testbed file, from what the hosts say of themselves.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr};
use std::path::{self, PathBuf};
use std::{cmp, env};

use anyhow::{Context, Result, anyhow, ensure};
use futures_util::future::join_all;
use netlr_plan::SshSettings;

use crate::cli::Init;
use crate::status::Fatal;
use crate::testbed::Runtime;
use crate::testbed::ssh::Remote;

const PROBE: &str = r#"say cpu "$(uname -m)"; say cores "$(getconf _NPROCESSORS_ONLN)"; set -- $SSH_CONNECTION; say login "$3"
ip -o -4 address show up scope global | while read -r _ name _ address _; do say address "$address" "$name"; done
say done"#;

struct Probed {
    cpu: String,
    cores: String,
    /// The address at which SSH reached it.
    login: IpAddr,
    interfaces: Vec<Interface>,
}

struct Interface {
    name: String,
    ip: Ipv4Addr,
    prefix: u32,
}

impl Interface {
    fn parse(line: &str) -> Option<Self> {
        let ((ip, prefix), name) = line
            .split_once(' ')
            .and_then(|(address, name)| Some((address.split_once('/')?, name)))?;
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

async fn probe(remote: &Remote) -> Result<Probed> {
    let printed = remote.run(PROBE, &[]).await?;
    ensure!(
        printed.is_done(),
        "{remote}: its login runs no `sh`. The host said:{}",
        printed.errors
    );
    let value = |word| printed.after(word).next().unwrap_or_default().to_owned();
    Ok(Probed {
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

/// For each network that all hosts are on, each host's interface. One that SSH does not use is likelier
/// to be for data, and comes first. A bridge for containers has the same address on every machine.
fn shared_networks(hosts: &[Probed]) -> Vec<Vec<&Interface>> {
    let on = |network: String| -> Option<Vec<&Interface>> {
        hosts
            .iter()
            .map(|host| host.interfaces.iter().find(|one| one.network() == network))
            .collect()
    };
    let mut networks: Vec<_> = hosts[0]
        .interfaces
        .iter()
        .filter_map(|first| on(first.network()))
        .collect();
    let clash = |all: &[&Interface], a: usize, b: usize| {
        all[a].ip == all[b].ip && hosts[a].login != hosts[b].login
    };
    networks.retain(|all| !(0..hosts.len()).any(|a| (0..a).any(|b| clash(all, a, b))));
    networks.sort_by_key(|all| {
        all.iter()
            .zip(hosts)
            .any(|(one, host)| host.login == one.ip)
    });
    networks
}

/// The first host has the switch. Of the rest, the last third are clients.
fn roles(hosts: usize) -> Vec<(usize, &'static str)> {
    match hosts {
        1 | 2 => vec![(hosts - 1, "replica, client")],
        _ => (1..hosts)
            .map(|index| {
                (
                    index,
                    if index + cmp::max(1, (hosts - 1) / 3) < hosts {
                        "replica"
                    } else {
                        "client"
                    },
                )
            })
            .collect(),
    }
}

fn render(arguments: &Init, ssh: &SshSettings, hosts: &[Probed]) -> Result<String> {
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
            others
                .iter()
                .try_for_each(|other| writeln!(text, "# They share {} too.", other[0].network()))?;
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
        value.map_or(Ok(()), |value| {
            writeln!(text, "  {key}: {}", serde_json::json!(value))
        })?;
    }
    let entry = |index: usize, more: &str| {
        let host = &hosts[index];
        let interface = networks.first().map(|all| all[index]);
        let login = &arguments.hosts[index];
        let address = interface.map_or(host.login, |one| one.ip.into());
        let name = interface.map_or(String::new(), |one| format!("{}, ", one.name));
        let foreign = if host.cpu == env::consts::ARCH {
            ""
        } else {
            "; it needs a `binary` of its own, or `build`"
        };
        format!(
            "{{ssh: \"{login}\", address: \"{address}\", {more}}}   # {name}{} cores, {}{foreign}",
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

pub fn write(arguments: &Init) -> Result<String, Fatal> {
    // The file's own paths would start at its folder.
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
    let probed = Runtime::start()?.until_stopped(async {
        let mut hosts = Vec::new();
        let mut errors = Vec::new();
        for outcome in join_all(remotes.iter().map(probe)).await {
            outcome.map_or_else(
                |error| errors.push(format!("{error:#}")),
                |host| hosts.push(host),
            );
        }
        ensure!(errors.is_empty(), errors.join("\n"));
        Ok(hosts)
    });
    Ok(render(arguments, &ssh, &probed.map_err(Fatal::testbed)?)?)
}
