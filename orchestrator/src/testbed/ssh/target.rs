//! Where, by which way and as whom to log in: the testbed file first, then the SSH configuration.

use std::path::PathBuf;
use std::time::Duration;
use std::{env, fmt};

use anyhow::{Context, Result, anyhow, bail, ensure};
use netlr_plan::{Login, SshSettings};

use super::config::{Config, Directive, Options, in_ssh_folder};

const DEFAULT_KEYS: [&str; 3] = ["id_ed25519", "id_ecdsa", "id_rsa"];
const SYSTEM_KNOWN_HOSTS: &str = "/etc/ssh/ssh_known_hosts";
/// More are taken for a loop.
const MAX_HOPS: usize = 8;
/// Each would change which machine is reached, or which key is trusted.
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
    pub way: Way,
    pub keys: Vec<PathBuf>,
    pub certificates: Vec<PathBuf>,
    /// Whether the agent's other keys stay unused.
    pub identities_only: bool,
    pub agent: Option<PathBuf>,
    /// The first is the user's own.
    pub known_hosts: Vec<PathBuf>,
    /// What those files call the host.
    pub known_as: String,
    pub timeout: Duration,
    pub options: Options,
    /// What `ssh` needs to be told to read the same configuration.
    ssh_flags: Vec<String>,
}

pub enum Way {
    Direct,
    Jump(Box<Target>),
    Command(Directive),
}

/// Tells apart any two that would not be the same connection.
impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.login)?;
        if let Way::Jump(jump) = &self.way {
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

    /// Names those of the directives that are in force, as a possible cause of a failure.
    pub fn unhonoured(&self, keywords: &[&str]) -> String {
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

    /// A command that adds the host to `known_hosts`.
    pub fn command_to_add(&self) -> String {
        let quote = |word: &str| shlex::try_quote(word).unwrap_or_default().into_owned();
        let file = self.known_hosts[0].to_string_lossy();
        if matches!(self.way, Way::Direct) && self.options.first(&["hostkeyalias"]).is_none() {
            return format!(
                "ssh-keyscan -p {} {} >> {}",
                self.port,
                quote(&self.host),
                quote(&file)
            );
        }
        // Only `ssh` itself can take the way there.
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
    /// `before` are the hops that an outer `ProxyJump` puts before this one.
    fn target(&self, login: &Login, before: &[Login], depth: usize) -> Result<Target> {
        let options = self.config.for_login(login)?;
        let settings = self.settings;
        if let Some(directive) = REFUSED
            .iter()
            .filter_map(|name| options.first(&[name]))
            .find(|one| !one.is_off())
        {
            bail!(
                "{directive} is not supported; remove it, or name a file without it as `ssh.config`"
            );
        }
        let paths = |keyword: &str| -> Result<Vec<PathBuf>> {
            options
                .all(keyword)
                .filter(|one| !one.is_off())
                .map(|one| options.path(one.value(), one))
                .collect()
        };
        let files = |keyword: &str, default: PathBuf| match options.first(&[keyword]) {
            Some(one) if !one.is_off() => one
                .words
                .iter()
                .map(|word| options.path(word, one))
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
        let jumps = (!before.is_empty()).then(|| {
            before
                .iter()
                .map(Login::to_string)
                .collect::<Vec<_>>()
                .join(",")
        });
        let shown = |path: &Option<PathBuf>| path.as_ref().map(|path| path.display().to_string());
        for (flag, value) in [
            ("-F", shown(&settings.config)),
            ("-i", shown(&settings.identity_file)),
            ("-J", jumps),
        ] {
            ssh_flags.extend(value.into_iter().flat_map(|value| [flag.into(), value]));
        }
        Ok(Target {
            login: login.clone(),
            user: options.user(),
            way: self.way(&options, before, depth)?,
            keys,
            certificates: paths("certificatefile")?,
            identities_only: options
                .first(&["identitiesonly"])
                .is_some_and(|only| !only.is_off()),
            agent: agent(&options)?,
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

    fn way(&self, options: &Options, before: &[Login], depth: usize) -> Result<Way> {
        let hops = match options
            .first(&["proxyjump", "proxycommand"])
            .filter(|proxy| !proxy.is_off())
        {
            Some(proxy) if before.is_empty() => {
                if !options
                    .all("proxyjump")
                    .next()
                    .is_some_and(|jump| std::ptr::eq(jump, proxy))
                {
                    return Ok(Way::Command(proxy.clone()));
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
            Some((last, earlier)) => Way::Jump(Box::new(self.target(last, earlier, depth + 1)?)),
            None => Way::Direct,
        })
    }
}

fn agent(options: &Options) -> Result<Option<PathBuf>> {
    let variable = |name: &str| env::var_os(name).map(PathBuf::from);
    Ok(
        match options
            .first(&["identityagent"])
            .filter(|agent| agent.value() != "SSH_AUTH_SOCK")
        {
            None => variable("SSH_AUTH_SOCK"),
            Some(agent) if agent.is_off() => None,
            Some(agent) => match agent
                .value()
                .strip_prefix('$')
                .filter(|name| !name.starts_with('{'))
            {
                Some(name) => variable(name),
                None => Some(options.path(agent.value(), agent)?),
            },
        },
    )
}
