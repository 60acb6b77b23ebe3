//! A testbed file: the machines, how to log in, and what each may run.

use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use netlr_api::driver::Role;

use crate::document::{Document, FORMAT, Node};
use crate::tofino::{CABLE_KEYS, Cable, SDE_KEYS, Sde};
use crate::units::{self, flow};
use crate::{Network, PlanError, Settings, unknown};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(15);
pub(crate) const ROOT_KEYS: [&str; 5] = [FORMAT, "ssh", "switch", "hosts", "directory"];
pub(crate) const SSH_KEYS: [&str; 5] =
    ["user", "identity_file", "known_hosts", "config", "timeout"];
/// Those that the switch's machine and a host share.
pub(crate) const MACHINE_KEYS: [&str; 5] = ["ssh", "address", "binary", "build", "cpus"];

#[derive(Clone, Debug, PartialEq)]
pub struct TestbedFile {
    pub name: String,
    pub ssh: SshSettings,
    /// On each host, where uploads are kept. A relative path starts at the login's home.
    pub directory: String,
    /// None for a software switch.
    pub sde: Option<Sde>,
    /// The switch's host is the first.
    pub hosts: Vec<Host>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SshSettings {
    pub user: Option<String>,
    pub identity_file: Option<PathBuf>,
    pub known_hosts: Option<PathBuf>,
    pub config: Option<PathBuf>,
    /// How long a host may be silent.
    pub timeout: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Host {
    pub login: Login,
    /// On the data network.
    pub address: IpAddr,
    pub binary: Binary,
    /// Only beside a Tofino.
    pub cable: Option<Cable>,
    /// The packet threads of its roles take one each, in turn.
    pub cpus: Vec<usize>,
    pub runs_replicas: bool,
    runs_clients: bool,
    slots: usize,
}

/// Where a host's netlr-bench comes from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Running,
    File(PathBuf),
    /// The host builds this folder.
    Source(PathBuf),
}

impl Default for SshSettings {
    fn default() -> Self {
        Self {
            user: None,
            identity_file: None,
            known_hosts: None,
            config: None,
            timeout: DEFAULT_TIMEOUT,
        }
    }
}

impl Host {
    /// A key in which two hosts on a Tofino must differ, and these do not.
    fn shares_with(&self, other: &Host) -> Option<&'static str> {
        let own = self.cable.as_ref()?;
        let theirs = other.cable.as_ref()?;
        let keys = [
            ("port", own.port == theirs.port),
            ("mac", own.mac == theirs.mac),
            ("address", self.address == other.address),
        ];
        keys.into_iter().find_map(|(key, same)| same.then_some(key))
    }
}

/// `[user@]host[:port]`, where the host may be an alias of the SSH configuration.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Login {
    pub user: Option<String>,
    pub host: String,
    pub port: Option<u16>,
}

/// A `ProxyCommand` puts these names into a shell's command line.
fn plain_name(name: &str) -> Result<String, String> {
    match name
        .chars()
        .find(|letter| !letter.is_alphanumeric() && !"._-:+@%/=".contains(*letter))
    {
        Some(letter) => Err(format!(
            "`{name}` has `{letter}`, which no user or host is called by; give it an alias in the SSH configuration"
        )),
        None if name.starts_with('-') => Err(format!(
            "`{name}` starts with `-`, which no user or host does"
        )),
        None => Ok(name.into()),
    }
}

impl FromStr for Login {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (user, rest) = text
            .rsplit_once('@')
            .map_or((None, text), |(user, rest)| (Some(user.to_owned()), rest));
        let (host, port) = match rest.rsplit_once(':') {
            // A bare IPv6 address has colons too.
            Some((host, port)) if !host.contains(':') || host.ends_with(']') => (
                host,
                Some(
                    port.parse()
                        .map_err(|_| format!("`{port}` is not a port number"))?,
                ),
            ),
            _ => (rest, None),
        };
        if host.is_empty()
            || port == Some(0)
            || user.as_deref() == Some("")
            || host.contains(char::is_whitespace)
        {
            return Err(format!("`{text}` is not `[user@]host[:port]`"));
        }
        Ok(Self {
            user: user.as_deref().map(plain_name).transpose()?,
            host: plain_name(host.trim_matches(['[', ']']))?,
            port,
        })
    }
}

impl fmt::Display for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(user) = &self.user {
            write!(f, "{user}@")?;
        }
        match self.port {
            Some(port) if self.host.contains(':') => write!(f, "[{}]:{port}", self.host),
            Some(port) => write!(f, "{}:{port}", self.host),
            None => write!(f, "{}", self.host),
        }
    }
}

/// A mapping whose keys are all known.
pub(crate) struct Section<'a> {
    node: Node<'a>,
    entries: Vec<(String, Node<'a>)>,
}

impl<'a> Section<'a> {
    fn new(node: &Node<'a>, keys: &[&str]) -> Result<Self, PlanError> {
        let entries = node.entries()?;
        match entries
            .iter()
            .find(|(key, _)| !keys.contains(&key.as_str()))
        {
            Some((key, node)) => Err(node.error(unknown("key", key, keys.iter().copied()))),
            None => Ok(Self {
                node: node.clone(),
                entries,
            }),
        }
    }

    pub fn get(&self, key: &str) -> Option<&Node<'a>> {
        self.entries
            .iter()
            .find(|(name, _)| name == key)
            .map(|(_, node)| node)
    }

    pub fn need(&self, key: &str) -> Result<&Node<'a>, PlanError> {
        self.get(key).ok_or_else(|| {
            self.node.error(format!(
                "`{key}` is missing; docs/testbeds.md has an example"
            ))
        })
    }

    pub fn text(&self, key: &str) -> Result<Option<String>, PlanError> {
        self.get(key)
            .map(|node| read(node, key, units::text))
            .transpose()
    }

    fn file(&self, key: &str) -> Result<Option<PathBuf>, PlanError> {
        let existing = |node: &Node<'_>| {
            read(node, key, |value| {
                match node.document.path(&units::text(value)?) {
                    path if path.is_file() => Ok(path),
                    path => Err(format!("there is no file `{}`", path.display())),
                }
            })
        };
        self.get(key).map(existing).transpose()
    }

    fn binary(&self) -> Result<Binary, PlanError> {
        let Some(node) = self.get("build") else {
            return Ok(self.file("binary")?.map_or(Binary::Running, Binary::File));
        };
        read(node, "build", |value| {
            match node.document.path(&units::text(value)?) {
                _ if self.get("binary").is_some() => {
                    Err("this host has `binary` too; keep one".into())
                }
                path if path.join("Cargo.lock").is_file() => Ok(Binary::Source(path)),
                path => Err(format!(
                    "`{}` has no Cargo.lock; name a folder with netlr-bench's source",
                    path.display()
                )),
            }
        })
    }

    fn host(&self, cabled: bool) -> Result<Host, PlanError> {
        let address = |value: &_| match flow(value).parse::<IpAddr>() {
            Ok(IpAddr::V6(_)) if cabled => Err("the P4 programs route only IPv4".into()),
            Ok(address) if !address.is_unspecified() => Ok(address),
            _ => Err(format!("`{}` is not the IP address of a host", flow(value))),
        };
        Ok(Host {
            login: read(self.need("ssh")?, "ssh", |value| {
                units::text(value)?.parse()
            })?,
            address: read(self.need("address")?, "address", address)?,
            binary: self.binary()?,
            cable: cabled.then(|| Cable::read(self)).transpose()?,
            cpus: self.get("cpus").map_or(Ok(Vec::new()), cpus)?,
            runs_replicas: false,
            runs_clients: false,
            slots: match self.get("slots") {
                Some(node) => {
                    read(node, "slots", |value| units::whole(value, &[], 1..=1000))? as usize
                }
                // The switch tells roles apart by their ports.
                None if cabled => 1,
                None => usize::MAX,
            },
        })
    }
}

pub(crate) fn read<T>(
    node: &Node<'_>,
    key: &str,
    parse: impl FnOnce(&serde_yaml::Value) -> Result<T, String>,
) -> Result<T, PlanError> {
    parse(node.value).map_err(|cause| node.error(format!("`{key}`: {cause}")))
}

fn cpus(node: &Node<'_>) -> Result<Vec<usize>, PlanError> {
    let mut cpus = Vec::new();
    for item in node.items().unwrap_or_else(|| vec![node.clone()]) {
        match read(&item, "cpus", |value| units::whole(value, &[], 0..=1023))? as usize {
            cpu if cpus.contains(&cpu) => {
                return Err(item.error(format!("`cpus` has {cpu} twice; keep one")));
            }
            cpu => cpus.push(cpu),
        }
    }
    Ok(cpus)
}

fn timeout(value: &serde_yaml::Value) -> Result<Duration, String> {
    match units::time(value)? {
        time @ units::SECOND.. => Ok(Duration::from_nanos(time)),
        _ => Err("it must be at least 1s".into()),
    }
}

impl TestbedFile {
    pub fn parse(document: &Document) -> Result<Self, PlanError> {
        let root = Section::new(&document.root(), &ROOT_KEYS)?;
        let mut ssh = SshSettings::default();
        if let Some(node) = root.get("ssh") {
            let section = Section::new(node, &SSH_KEYS)?;
            ssh = SshSettings {
                user: section
                    .get("user")
                    .map(|node| read(node, "user", |value| plain_name(&units::text(value)?)))
                    .transpose()?,
                identity_file: section.file("identity_file")?,
                known_hosts: section
                    .text("known_hosts")?
                    .map(|path| document.path(&path)),
                config: section.file("config")?,
                timeout: section
                    .get("timeout")
                    .map_or(Ok(DEFAULT_TIMEOUT), |node| read(node, "timeout", timeout))?,
            };
        }
        let switch = root.need("switch")?;
        // Before the other keys, which depend on the kind.
        let cabled = match switch.entries()?.iter().find(|(key, _)| key == "kind") {
            Some((_, kind)) => {
                read(kind, "kind", |value| {
                    units::word(value, &["software", "tofino"])
                })? == "tofino"
            }
            None if switch.entries()?.iter().any(|(key, _)| key == "sde") => {
                return Err(switch.error("`kind` is missing; with `sde`, add `kind: tofino`"));
            }
            None => false,
        };
        let (switch_keys, host_keys) = match cabled {
            true => ([&SDE_KEYS[..], &CABLE_KEYS].concat(), &CABLE_KEYS[..]),
            false => (Vec::new(), &["slots"][..]),
        };
        let switch = Section::new(
            switch,
            &[&["kind"], &MACHINE_KEYS[..], &switch_keys].concat(),
        )?;
        let mut hosts = vec![switch.host(cabled)?];
        let listed = root.need("hosts")?;
        for node in listed
            .items()
            .ok_or_else(|| listed.error("`hosts` must be a list"))?
        {
            let section =
                Section::new(&node, &[&MACHINE_KEYS[..], &["roles"], host_keys].concat())?;
            let mut host = section.host(cabled)?;
            let roles = section.need("roles")?;
            for role in roles.items().unwrap_or_else(|| vec![roles.clone()]) {
                match read(&role, "roles", |value| {
                    units::word(value, &["replica", "client"])
                })? {
                    "replica" => host.runs_replicas = true,
                    _ => host.runs_clients = true,
                }
            }
            if !host.runs_replicas && !host.runs_clients {
                return Err(roles.error("`roles` needs `replica`, `client`, or both"));
            }
            if host.address.is_ipv4() != hosts[0].address.is_ipv4() {
                return Err(node.error("this host and the switch must both use IPv4, or both IPv6"));
            }
            if let Some(key) = hosts.iter().find_map(|other| host.shares_with(other)) {
                return Err(section.need(key)?.error(format!(
                    "an earlier host has this `{key}`; each needs its own"
                )));
            }
            // A kernel drops a packet from outside that has one of its own addresses, and only clients send each other none.
            let is_client = |host: &Host| host.runs_clients && !host.runs_replicas;
            if cabled
                && hosts.iter().any(|other| {
                    other.login == host.login && !(is_client(other) && is_client(&host))
                })
            {
                return Err(
                    node.error("this machine is listed already, and only clients can share one")
                );
            }
            hosts.push(host);
        }
        let directory = root
            .text("directory")?
            .unwrap_or_else(|| ".cache/netlr-bench".into());
        Ok(Self {
            name: document.name().into(),
            ssh,
            // With `./`, no command takes it for a flag or looks for it on its path.
            directory: match directory.trim_start_matches("~/") {
                "~" => ".".into(),
                path if path.starts_with('/') => path.into(),
                path => format!("./{path}"),
            },
            sde: cabled.then(|| Sde::read(&switch)).transpose()?,
            hosts,
        })
    }

    /// The host of each role, in the order of node ids. Roles spread evenly over the hosts.
    pub fn place(&self, settings: &Settings) -> Result<Vec<(Role, usize)>, PlanError> {
        if self.sde.is_some() && settings.network != Network::default() {
            return Err(PlanError::new(
                &self.name,
                "a Tofino's links are real; remove `network` from the experiment",
            ));
        }
        if self.sde.is_some() && (settings.switches() > 1 || settings.replica_hosts() == 0) {
            let cause = "a testbed file describes one Tofino, so a chain or racks need `kind: software`, `local` or `sim`";
            return Err(PlanError::new(&self.name, cause));
        }
        if self.sde.is_some() && (settings.limits_bandwidth() || settings.limits_switches()) {
            let cause = "a Tofino and its links are real; remove their capacity and bandwidth from the experiment";
            return Err(PlanError::new(&self.name, cause));
        }
        if self.sde.is_some() && !settings.protocol().switch.rewrites_destination {
            let cause = "needs raw sockets on real links, so it runs only with a software switch";
            return Err(PlanError::new(
                &self.name,
                format!("`{}` {cause}", settings.protocol),
            ));
        }
        let mut placed = vec![(Role::Switch, 0)];
        let mut used = vec![0; self.hosts.len()];
        let room = |wanted: fn(&Host) -> bool, used: &[usize]| {
            let hosts = self.hosts.iter().zip(used).filter(|(host, _)| wanted(host));
            hosts.fold(0usize, |room, (host, used)| {
                room.saturating_add(host.slots - used)
            })
        };
        for role in settings.hosts() {
            // A gateway takes a replica's place on a host.
            let is_replica = !matches!(role, Role::Client(_));
            // A replica leaves alone a slot that the clients will need.
            let spare = room(|host| host.runs_clients, &used) > settings.clients.into();
            let suits = |host: &Host| {
                if is_replica {
                    host.runs_replicas && (spare || !host.runs_clients)
                } else {
                    host.runs_clients
                }
            };
            let free = self
                .hosts
                .iter()
                .enumerate()
                .filter(|(index, host)| suits(host) && used[*index] < host.slots);
            let Some((index, _)) = free.min_by_key(|(index, host)| {
                (used[*index], host.runs_clients && host.runs_replicas)
            }) else {
                let message = format!(
                    "no host has room for {role} of {} replicas and {} clients; add a host with that role{}",
                    settings.replica_hosts(),
                    settings.clients,
                    if self.sde.is_some() {
                        ""
                    } else {
                        ", or raise `slots`"
                    }
                );
                return Err(PlanError::new(&self.name, message));
            };
            used[index] += 1;
            if (1..used[index]).contains(&self.hosts[index].cpus.len()) {
                let login = &self.hosts[index].login;
                return Err(PlanError::new(
                    &self.name,
                    format!("{login} has more roles than `cpus`; add one, or set `slots`"),
                ));
            }
            placed.push((role, index));
        }
        Ok(placed)
    }
}
