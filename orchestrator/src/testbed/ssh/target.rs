//! Where and as whom to log in: the testbed file first, then the SSH configuration.

use std::env;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use netlr_plan::{Login, SshSettings};
use nix::unistd::{User, getuid};
use ssh2_config::{ParseRule, SshConfig};

use crate::progress::say;

const DEFAULT_KEYS: [&str; 3] = ["id_ed25519", "id_ecdsa", "id_rsa"];
const SYSTEM_KNOWN_HOSTS: &str = "/etc/ssh/ssh_known_hosts";

pub struct Target {
    /// As the testbed file has it.
    pub name: String,
    pub host: String,
    pub port: u16,
    pub user: String,
    /// Tried before the agent.
    pub named_keys: Vec<PathBuf>,
    pub default_keys: Vec<PathBuf>,
    /// The first is the user's own.
    pub known_hosts: Vec<PathBuf>,
    pub timeout: Duration,
}

fn in_ssh_folder(name: &str) -> PathBuf {
    env::home_dir().unwrap_or_default().join(".ssh").join(name)
}

pub fn read_config(settings: &SshSettings) -> Result<SshConfig> {
    let path = settings.config.clone().unwrap_or_else(|| in_ssh_folder("config"));
    if !path.exists() {
        return Ok(SshConfig::default());
    }
    // The parser does not know `Match`, and would add such a block's lines to the `Host` before it.
    let (text, mut kept, mut matching) = (netlr_plan::text::read(&path)?, String::new(), false);
    for (index, line) in text.lines().enumerate() {
        let keyword = line.trim_start().split([' ', '\t', '=']).next().unwrap_or_default().to_lowercase();
        matching = keyword == "match" || matching && keyword != "host";
        if keyword == "match" {
            say(&format!(
                "note: {}:{}: `Match` is not supported, so this block is skipped",
                path.display(),
                index + 1
            ));
        }
        kept.extend([if matching { "" } else { line }, "\n"]);
    }
    let rules = ParseRule::ALLOW_UNKNOWN_FIELDS | ParseRule::ALLOW_UNSUPPORTED_FIELDS;
    SshConfig::default()
        .parse(&mut kept.as_bytes(), rules)
        .with_context(|| format!("cannot read {}", path.display()))
}

impl Target {
    pub fn resolve(login: &Login, settings: &SshSettings, config: &SshConfig) -> Result<Self> {
        let entry = config.query(&login.host);
        // The parser keeps the directives that it does not know as they were spelled.
        let other = |name: &str| {
            let blocks = config.intersecting_hosts(&login.host).map(|host| &host.params);
            let mut directives =
                blocks.flat_map(|block| block.unsupported_fields.iter().chain(&block.ignored_fields));
            directives.find(|(given, _)| given.eq_ignore_ascii_case(name)).map(|(_, values)| values)
        };
        // Each would change which machine is reached, or which key it must show.
        let refused = [
            ("`ProxyJump`", entry.proxy_jump.as_ref()),
            ("`ProxyCommand`", other("proxycommand")),
            ("`HostKeyAlias`", other("hostkeyalias")),
            ("`Match` in an included file", other("match")),
        ];
        if let Some((name, _)) =
            refused.iter().find(|(_, value)| value.is_some_and(|value| value != &["none"]))
        {
            bail!(
                "{login}: its SSH configuration has {name}, which is not supported; name a file without it as `ssh.config`"
            );
        }
        let user = login.user.clone().or(settings.user.clone()).or(entry.user.clone());
        let user = user.or_else(|| Some(User::from_uid(getuid()).ok()??.name));
        let expand = |path: &String| {
            path.strip_prefix("~/").map_or(path.into(), |rest| env::home_dir().unwrap_or_default().join(rest))
        };
        let known_hosts = match (&settings.known_hosts, other("userknownhostsfile")) {
            (Some(path), _) => vec![path.clone()],
            (None, Some(paths)) if !paths.is_empty() => {
                paths.iter().map(expand).chain([SYSTEM_KNOWN_HOSTS.into()]).collect()
            }
            (None, _) => vec![in_ssh_folder("known_hosts"), SYSTEM_KNOWN_HOSTS.into()],
        };
        let named_keys: Vec<PathBuf> =
            settings.identity_file.iter().chain(entry.identity_file.iter().flatten()).cloned().collect();
        Ok(Self {
            name: login.to_string(),
            host: entry.host_name.as_ref().map_or(login.host.clone(), |name| name.replace("%h", &login.host)),
            port: login.port.or(entry.port).unwrap_or(22),
            user: user.with_context(|| format!("{login}: no user name; set `ssh.user`"))?,
            default_keys: if named_keys.is_empty() {
                DEFAULT_KEYS.map(in_ssh_folder).to_vec()
            } else {
                Vec::new()
            },
            named_keys,
            known_hosts,
            timeout: settings.timeout,
        })
    }
}
