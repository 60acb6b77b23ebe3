//! Resolves a login into a host, a user, keys and a route. The testbed file takes precedence over
//! the SSH configuration.

use std::path::PathBuf;
use std::time::Duration;
use std::{env, fmt};

use anyhow::{Context, Result, anyhow, bail, ensure};
use netlr_plan::{Login, SshSettings};

use super::config::{Config, Directive, in_ssh_folder};
use super::options::Options;

const DEFAULT_KEYS: [&str; 3] = ["id_ed25519", "id_ecdsa", "id_rsa"];
const SYSTEM_KNOWN_HOSTS: &str = "/etc/ssh/ssh_known_hosts";
/// A route with more jump hosts than this is taken for a loop.
const MAX_HOPS: usize = 8;
/// Unsupported directives that are refused rather than ignored, because each would change which
/// machine is reached, or which key is trusted.
const REFUSED: [&str; 5] = [
    "canonicalizehostname",
    "bindaddress",
    "bindinterface",
    "proxyusefdpass",
    "revokedhostkeys",
];

pub struct Target {
    pub login: Login,
    pub host: String,
    pub port: u16,
    pub user: String,
    pub route: Route,
    pub keys: Vec<PathBuf>,
    pub certificates: Vec<PathBuf>,
    /// Whether to leave out the SSH agent's keys that are not among `keys`.
    pub identities_only: bool,
    pub agent: Option<PathBuf>,
    /// The `known_hosts` files. The first is the user's own.
    pub known_hosts: Vec<PathBuf>,
    /// The host's name in those files.
    pub known_as: String,
    pub timeout: Duration,
    pub options: Options,
    /// The flags with which `ssh` would use the same configuration.
    ssh_flags: Vec<String>,
}

pub enum Route {
    Direct,
    Jump(Box<Target>),
    Command(Directive),
}

/// Shows the login and its jump hosts. Targets that need different connections differ in this text.
impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.login)?;
        if let Route::Jump(jump) = &self.route {
            write!(f, " via {jump}")
        } else {
            Ok(())
        }
    }
}

impl Target {
    pub fn resolve(login: &Login, settings: &SshSettings, config: &Config) -> Result<Self> {
        // As with `ssh -l`, a jump host keeps the user that the configuration gives it.
        let with_user = Login {
            user: login.user.clone().or(settings.user.clone()),
            ..login.clone()
        };
        let target = Resolver { settings, config }
            .target(&with_user, &[], 0)
            .with_context(|| login.to_string())?;
        Ok(Self {
            login: login.clone(),
            ..target
        })
    }

    /// Returns a sentence that names the directives with these keywords that the configuration has.
    /// We ignore them, so they are a possible cause of a failure.
    pub fn ignored_directives(&self, keywords: &[&str]) -> String {
        let given = keywords
            .iter()
            .filter_map(|keyword| self.options.first(&[keyword]));
        let named: Vec<String> = given.map(Directive::to_string).collect();
        if named.is_empty() {
            String::new()
        } else {
            format!(". Not honoured here: {}", named.join(", "))
        }
    }

    /// Returns a command that adds the host to `known_hosts`.
    pub fn command_to_add(&self) -> String {
        let quote = |word: &str| shlex::try_quote(word).unwrap_or_default().into_owned();
        let file = self.known_hosts[0].to_string_lossy();
        if matches!(self.route, Route::Direct) && self.options.first(&["hostkeyalias"]).is_none() {
            return format!(
                "ssh-keyscan -p {} {} >> {}",
                self.port,
                quote(&self.host),
                quote(&file)
            );
        }
        // `ssh-keyscan` knows nothing of proxies and aliases, so use `ssh` itself.
        let mut words = [&["ssh".into()], &self.ssh_flags[..]].concat();
        for option in [
            "StrictHostKeyChecking=accept-new".into(),
            format!("UserKnownHostsFile=\"{file}\""),
        ] {
            words.extend(["-o".into(), option]);
        }
        words.extend([
            "-p".into(),
            self.port.to_string(),
            format!("{}@{}", self.user, self.login.host),
            "true".into(),
        ]);
        words
            .iter()
            .map(|word| quote(word))
            .collect::<Vec<_>>()
            .join(" ")
    }
}

struct Resolver<'a> {
    settings: &'a SshSettings,
    config: &'a Config,
}

impl Resolver<'_> {
    /// Resolves one login. `before` has the hops that an outer `ProxyJump` puts before this one.
    fn target(&self, login: &Login, before: &[Login], depth: usize) -> Result<Target> {
        let options = self.config.for_login(login)?;
        let settings = self.settings;
        if let Some(directive) = REFUSED
            .iter()
            .filter_map(|name| options.first(&[name]))
            .find(|directive| !directive.is_off())
        {
            bail!(
                "{directive} is not supported; remove it, or name a file without it as `ssh.config`"
            );
        }
        let paths = |keyword: &str| -> Result<Vec<PathBuf>> {
            options
                .all(keyword)
                .filter(|directive| !directive.is_off())
                .map(|directive| options.path(directive.value(), directive))
                .collect()
        };
        let files = |keyword: &str, default: PathBuf| match options.first(&[keyword]) {
            Some(directive) if !directive.is_off() => directive
                .words
                .iter()
                .map(|word| options.path(word, directive))
                .collect(),
            _ => anyhow::Ok(
                ["", "2"]
                    .map(|suffix| format!("{}{suffix}", default.display()).into())
                    .to_vec(),
            ),
        };
        let mut keys: Vec<PathBuf> = settings
            .identity_file
            .iter()
            .cloned()
            .chain(paths("identityfile")?)
            .collect();
        if keys.is_empty() {
            keys = DEFAULT_KEYS.map(in_ssh_folder).to_vec();
        }
        let host = options.host();
        let port = options.port()?;
        let mut ssh_flags = Vec::new();
        for (flag, path) in [("-F", &settings.config), ("-i", &settings.identity_file)] {
            if let Some(path) = path {
                ssh_flags.extend([flag.into(), path.display().to_string()]);
            }
        }
        if !before.is_empty() {
            let jumps: Vec<String> = before.iter().map(Login::to_string).collect();
            ssh_flags.extend(["-J".into(), jumps.join(",")]);
        }
        Ok(Target {
            login: login.clone(),
            user: options.user(),
            route: self.route(&options, before, depth)?,
            keys,
            certificates: paths("certificatefile")?,
            identities_only: options
                .first(&["identitiesonly"])
                .is_some_and(|only| !only.is_off()),
            agent: agent_socket(&options)?,
            known_hosts: match &settings.known_hosts {
                Some(path) => vec![path.clone()],
                None => [
                    files("userknownhostsfile", in_ssh_folder("known_hosts"))?,
                    files("globalknownhostsfile", SYSTEM_KNOWN_HOSTS.into())?,
                ]
                .concat(),
            },
            known_as: match options.first(&["hostkeyalias"]) {
                Some(alias) => alias.value().to_lowercase(),
                None if port == 22 => host.clone(),
                None => format!("[{host}]:{port}"),
            },
            host,
            port,
            timeout: settings.timeout,
            options,
            ssh_flags,
        })
    }

    fn route(&self, options: &Options, before: &[Login], depth: usize) -> Result<Route> {
        let hops = match options
            .first(&["proxyjump", "proxycommand"])
            .filter(|proxy| !proxy.is_off())
        {
            Some(proxy) if before.is_empty() => {
                if proxy.is("proxycommand") {
                    return Ok(Route::Command(proxy.clone()));
                }
                ensure!(
                    depth < MAX_HOPS,
                    "{proxy} leads in a circle; give the jump host `ProxyJump none`"
                );
                let hop = |hop: &str| {
                    let hop = hop.trim_start_matches("ssh://").trim_end_matches('/');
                    hop.parse().map_err(|cause| anyhow!("{proxy}: {cause}"))
                };
                options
                    .expand(proxy.value(), proxy)?
                    .split(',')
                    .map(hop)
                    .collect::<Result<_>>()?
            }
            _ => before.to_vec(),
        };
        Ok(match hops.split_last() {
            Some((last, earlier)) => {
                Route::Jump(Box::new(self.target(last, earlier, depth + 1)?))
            }
            None => Route::Direct,
        })
    }
}

/// Returns the path of the SSH agent's socket, if an agent is to be used.
fn agent_socket(options: &Options) -> Result<Option<PathBuf>> {
    let variable = |name: &str| env::var_os(name).map(PathBuf::from);
    let directive = match options.first(&["identityagent"]) {
        Some(directive) if directive.value() != "SSH_AUTH_SOCK" => directive,
        _ => return Ok(variable("SSH_AUTH_SOCK")),
    };
    if directive.is_off() {
        return Ok(None);
    }
    match directive.value().strip_prefix('$') {
        Some(name) if !name.starts_with('{') => Ok(variable(name)),
        _ => options.path(directive.value(), directive).map(Some),
    }
}
