//! A testbed file: the machines, how to log in, and what each may run.

use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use serde_yaml::Value;

use crate::PlanError;
use crate::document::{Document, FORMAT, Node};
use crate::fields::Fields;
use crate::tofino::{CABLE_KEYS, Cable, SDE_KEYS, Sde};
use crate::units::{self, flow};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(15);
pub(crate) const ROOT_KEYS: [&str; 5] = [FORMAT, "ssh", "switch", "hosts", "directory"];
pub(crate) const SSH_KEYS: [&str; 5] =
    ["user", "identity_file", "known_hosts", "config", "timeout"];
/// The keys that both the switch's machine and a host can have.
pub(crate) const MACHINE_KEYS: [&str; 5] = ["ssh", "address", "binary", "build", "cpus"];

#[derive(Clone, Debug, PartialEq)]
pub struct TestbedFile {
    pub name: String,
    pub ssh: SshSettings,
    /// The folder for uploads on each host. A relative path starts at the login's home folder.
    pub directory: String,
    /// The Tofino's software development environment (SDE), or `None` for a software switch.
    pub sde: Option<Sde>,
    /// All machines. The switch's machine is the first.
    pub hosts: Vec<Host>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SshSettings {
    pub user: Option<String>,
    pub identity_file: Option<PathBuf>,
    pub known_hosts: Option<PathBuf>,
    pub config: Option<PathBuf>,
    /// How long a host may take to answer.
    pub timeout: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Host {
    pub login: Login,
    /// The host's address on the data network.
    pub address: IpAddr,
    pub binary: Binary,
    /// The host's link to a Tofino, or `None` with a software switch.
    pub cable: Option<Cable>,
    /// The CPUs to pin to. The packet thread of each role on the host takes the next one.
    pub cpus: Vec<usize>,
    pub runs_replicas: bool,
    pub(crate) runs_clients: bool,
    /// The most roles that the host may run.
    pub(crate) slots: usize,
}

/// Where a host's netlr-bench comes from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    /// The host gets a copy of the binary that is running.
    Running,
    File(PathBuf),
    /// The host builds the source in this folder.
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
    /// Returns a key in which two hosts on a Tofino must differ, but these two are the same.
    fn duplicate_key(&self, other: &Host) -> Option<&'static str> {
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

/// Refuses a user or host name with special characters, because a `ProxyCommand` puts these names
/// into a shell's command line.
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
        let (user, rest) = match text.rsplit_once('@') {
            Some((user, rest)) => (Some(user.to_owned()), rest),
            None => (None, text),
        };
        let (host, port) = match rest.rsplit_once(':') {
            // A bare IPv6 address has colons too.
            Some((host, port)) if !host.contains(':') || host.ends_with(']') => {
                let port = port
                    .parse()
                    .map_err(|_| format!("`{port}` is not a port number"))?;
                (host, Some(port))
            }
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

fn read_binary(fields: &Fields<'_>) -> Result<Binary, PlanError> {
    let Some(node) = fields.get("build") else {
        return Ok(fields.file("binary")?.map_or(Binary::Running, Binary::File));
    };
    node.parse("build", |value| {
        let path = node.document.path(&units::text(value)?);
        if fields.get("binary").is_some() {
            return Err("this host has `binary` too; keep one".into());
        }
        if !path.join("Cargo.lock").is_file() {
            return Err(format!(
                "`{}` has no Cargo.lock; name a folder with netlr-bench's source",
                path.display()
            ));
        }
        Ok(Binary::Source(path))
    })
}

/// Reads the switch's machine or a host, without its `roles`.
fn read_machine(fields: &Fields<'_>, is_tofino: bool) -> Result<Host, PlanError> {
    let address = |value: &_| match flow(value).parse::<IpAddr>() {
        Ok(IpAddr::V6(_)) if is_tofino => Err("the P4 programs route only IPv4".into()),
        Ok(address) if !address.is_unspecified() => Ok(address),
        _ => Err(format!("`{}` is not the IP address of a host", flow(value))),
    };
    Ok(Host {
        login: fields.parse_required("ssh", |value| units::text(value)?.parse())?,
        address: fields.parse_required("address", address)?,
        binary: read_binary(fields)?,
        cable: if is_tofino {
            Some(Cable::read(fields)?)
        } else {
            None
        },
        cpus: fields.get("cpus").map_or(Ok(Vec::new()), read_cpus)?,
        runs_replicas: false,
        runs_clients: false,
        slots: match fields.parse("slots", |value| units::whole(value, &[], 1..=1000))? {
            Some(slots) => slots as usize,
            // A Tofino tells roles apart by their ports, so each role needs a cable of its own.
            None if is_tofino => 1,
            None => usize::MAX,
        },
    })
}

/// Reads one entry of `hosts`. `earlier` has the switch's machine and the entries before this one.
fn read_host(node: &Node<'_>, is_tofino: bool, earlier: &[Host]) -> Result<Host, PlanError> {
    let own_keys: &[&str] = if is_tofino { &CABLE_KEYS } else { &["slots"] };
    let fields = Fields::new(node, &[&MACHINE_KEYS[..], &["roles"], own_keys].concat())?;
    let mut host = read_machine(&fields, is_tofino)?;
    let roles = fields.require("roles")?;
    for role in roles.one_or_many() {
        match role.parse("roles", |value| units::word(value, &["replica", "client"]))? {
            "replica" => host.runs_replicas = true,
            _ => host.runs_clients = true,
        }
    }
    if !host.runs_replicas && !host.runs_clients {
        return Err(roles.error("`roles` needs `replica`, `client`, or both"));
    }
    if host.address.is_ipv4() != earlier[0].address.is_ipv4() {
        return Err(node.error("this host and the switch must both use IPv4, or both IPv6"));
    }
    if let Some(key) = earlier.iter().find_map(|other| host.duplicate_key(other)) {
        let cause = format!("an earlier host has this `{key}`; each needs its own");
        return Err(fields.require(key)?.error(cause));
    }
    // A kernel drops an incoming packet whose source is one of its own addresses. So two hosts can
    // share a machine only if they never send to each other, which is true only of clients.
    let is_client = |host: &Host| host.runs_clients && !host.runs_replicas;
    let cannot_share =
        |other: &Host| other.login == host.login && !(is_client(other) && is_client(&host));
    if is_tofino && earlier.iter().any(cannot_share) {
        return Err(node.error("this machine is listed already, and only clients can share one"));
    }
    Ok(host)
}

fn read_ssh(node: &Node<'_>) -> Result<SshSettings, PlanError> {
    let fields = Fields::new(node, &SSH_KEYS)?;
    Ok(SshSettings {
        user: fields.parse("user", |value| plain_name(&units::text(value)?))?,
        identity_file: fields.file("identity_file")?,
        known_hosts: fields
            .text("known_hosts")?
            .map(|path| node.document.path(&path)),
        config: fields.file("config")?,
        timeout: fields
            .parse("timeout", parse_timeout)?
            .unwrap_or(DEFAULT_TIMEOUT),
    })
}

/// Reads the switch's `kind`, and returns whether it is `tofino`.
fn is_tofino(switch: &Node<'_>) -> Result<bool, PlanError> {
    let entries = switch.entries()?;
    if let Some((_, node)) = entries.iter().find(|(key, _)| key == "kind") {
        let kind = node.parse("kind", |value| units::word(value, &["software", "tofino"]))?;
        return Ok(kind == "tofino");
    }
    if entries.iter().any(|(key, _)| key == "sde") {
        return Err(switch.error("`kind` is missing; with `sde`, add `kind: tofino`"));
    }
    Ok(false)
}

fn read_cpus(node: &Node<'_>) -> Result<Vec<usize>, PlanError> {
    let mut cpus = Vec::new();
    for item in node.one_or_many() {
        let cpu = item.parse("cpus", |value| units::whole(value, &[], 0..=1023))? as usize;
        if cpus.contains(&cpu) {
            return Err(item.error(format!("`cpus` has {cpu} twice; keep one")));
        }
        cpus.push(cpu);
    }
    Ok(cpus)
}

fn parse_timeout(value: &Value) -> Result<Duration, String> {
    match units::time(value)? {
        time @ units::SECOND.. => Ok(Duration::from_nanos(time)),
        _ => Err("it must be at least 1s".into()),
    }
}

impl TestbedFile {
    pub fn parse(document: &Document) -> Result<Self, PlanError> {
        let root = Fields::new(&document.root(), &ROOT_KEYS)?;
        let ssh = match root.get("ssh") {
            Some(node) => read_ssh(node)?,
            None => SshSettings::default(),
        };
        let switch = root.require("switch")?;
        // The kind is read first, because it decides which other keys are valid.
        let is_tofino = is_tofino(switch)?;
        let mut switch_keys = [&["kind"], &MACHINE_KEYS[..]].concat();
        if is_tofino {
            switch_keys.extend(SDE_KEYS);
            switch_keys.extend(CABLE_KEYS);
        }
        let switch = Fields::new(switch, &switch_keys)?;
        let mut hosts = vec![read_machine(&switch, is_tofino)?];
        let listed = root.require("hosts")?;
        let nodes = listed
            .items()
            .ok_or_else(|| listed.error("`hosts` must be a list"))?;
        for node in nodes {
            let host = read_host(&node, is_tofino, &hosts)?;
            hosts.push(host);
        }
        let directory = root
            .text("directory")?
            .unwrap_or_else(|| ".cache/netlr-bench".into());
        Ok(Self {
            name: document.name().into(),
            ssh,
            // A leading `./` keeps a command from taking the path for a flag, or searching `PATH`
            // for it.
            directory: match directory.trim_start_matches("~/") {
                "~" => ".".into(),
                path if path.starts_with('/') => path.into(),
                path => format!("./{path}"),
            },
            sde: if is_tofino {
                Some(Sde::read(&switch)?)
            } else {
                None
            },
            hosts,
        })
    }
}
