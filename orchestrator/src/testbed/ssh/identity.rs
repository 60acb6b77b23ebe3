//! Authenticates the user with key files, certificates and the SSH agent's keys.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};
use std::{env, fs};

use anyhow::{Result, bail};
use ssh_key::{LineEnding, PrivateKey, PublicKey};
use ssh2::Session;

use super::target::Target;

const PASSPHRASE_TRIES: usize = 3;
/// Other ways to log in, on which `ssh` may have relied.
const OTHER_WAYS: [&str; 5] = [
    "controlpath",
    "pkcs11provider",
    "securitykeyprovider",
    "preferredauthentications",
    "hostbasedauthentication",
];

/// A private key as libssh2 takes it.
#[derive(Clone)]
struct Secret {
    text: String,
    /// The passphrase of a key in an older PEM format, which only libssh2 can decrypt.
    passphrase: Option<String>,
}

struct KeyFile<'a> {
    path: &'a Path,
    text: String,
    /// `None` for the older formats.
    parsed: Option<PrivateKey>,
}

impl<'a> KeyFile<'a> {
    fn read(path: &'a Path) -> Option<Self> {
        let text = fs::read_to_string(path).ok()?;
        Some(Self {
            path,
            parsed: PrivateKey::from_openssh(&text).ok(),
            text,
        })
    }

    fn with_suffix(&self, suffix: &str) -> PathBuf {
        let mut name = self.path.as_os_str().to_owned();
        name.push(suffix);
        name.into()
    }

    /// Returns the public key. The user may name a public key's file in place of the private one,
    /// to choose among the agent's keys.
    fn public(&self) -> Option<Vec<u8>> {
        let key = self.parsed.as_ref().map(|key| key.public_key().clone());
        let key = key.or_else(|| PublicKey::from_openssh(&self.text).ok());
        key.or_else(|| PublicKey::read_openssh_file(&self.with_suffix(".pub")).ok())?
            .to_bytes()
            .ok()
    }

    fn is_locked(&self) -> bool {
        self.parsed
            .as_ref()
            .map_or(self.text.contains("ENCRYPTED"), PrivateKey::is_encrypted)
    }

    /// Returns whether the file can sign with no passphrase and no hardware token. The agent's copy
    /// of such a key would only use up one of the server's attempts.
    fn can_sign(&self) -> bool {
        self.parsed
            .as_ref()
            .is_some_and(|key| !key.is_encrypted() && !key.algorithm().as_str().starts_with("sk-"))
    }

    /// Asks for the key's passphrase, once in a run, however many hosts need the key.
    fn unlock(&self) -> Option<Secret> {
        static ASKED: Mutex<BTreeMap<PathBuf, Option<Secret>>> = Mutex::new(BTreeMap::new());
        let open = |passphrase: String| match &self.parsed {
            Some(key) => {
                let text = key
                    .decrypt(passphrase)
                    .ok()?
                    .to_openssh(LineEnding::LF)
                    .ok()?
                    .to_string();
                Some(Secret {
                    text,
                    passphrase: None,
                })
            }
            None => Some(Secret {
                text: self.text.clone(),
                passphrase: Some(passphrase),
            }),
        };
        let tries = || {
            (0..PASSPHRASE_TRIES)
                .map_while(|_| ask_passphrase(self.path))
                .find_map(open)
        };
        ASKED
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .entry(self.path.into())
            .or_insert_with(tries)
            .clone()
    }

    fn log_in(&self, session: &Session, target: &Target) -> bool {
        let secret = if self.is_locked() {
            self.unlock()
        } else {
            Some(Secret {
                text: self.text.clone(),
                passphrase: None,
            })
        };
        let Some(secret) = secret else {
            return false;
        };
        let own = self.with_suffix("-cert.pub");
        let certificates = target
            .certificates
            .iter()
            .chain([&own])
            .filter_map(|path| fs::read_to_string(path).ok());
        // Try each certificate, and then the key alone.
        certificates.map(Some).chain([None]).any(|certificate| {
            let passphrase = secret.passphrase.as_deref();
            session
                .userauth_pubkey_memory(
                    &target.user,
                    certificate.as_deref(),
                    &secret.text,
                    passphrase,
                )
                .is_ok()
        })
    }
}

/// Asks for a passphrase. Returns `None` if there is no way to ask, or the answer is empty.
fn ask_passphrase(key: &Path) -> Option<String> {
    let prompt = format!("Passphrase for {}: ", key.display());
    let answer = match env::var_os("SSH_ASKPASS") {
        _ if io::stdin().is_terminal() => rpassword::prompt_password(prompt).ok()?,
        Some(program) => {
            let output = Command::new(program)
                .arg(prompt)
                .stdin(Stdio::null())
                .output()
                .ok()?;
            String::from_utf8(output.stdout)
                .ok()?
                .lines()
                .next()?
                .to_owned()
        }
        None => return None,
    };
    Some(answer).filter(|answer| !answer.is_empty())
}

/// Connects to the SSH agent at `socket`, and returns its keys.
fn agent_keys(agent: &mut ssh2::Agent, socket: &Path) -> Option<Vec<ssh2::PublicKey>> {
    // Test the socket first. After a failure to connect, libssh2 closes the descriptor twice, and by
    // then it may belong to another login.
    UnixStream::connect(socket).ok()?;
    agent.set_identity_path(socket).ok()?;
    agent.connect().ok()?;
    agent.list_identities().ok()?;
    agent.identities().ok()
}

/// Logs in. A server hangs up after a few wrong keys, so the keys that the user named go first.
/// Keys that need a passphrase go last.
pub fn authenticate(session: &Session, target: &Target) -> Result<()> {
    let files: Vec<KeyFile<'_>> = target
        .keys
        .iter()
        .filter_map(|path| KeyFile::read(path))
        .collect();
    let named_keys = Vec::from_iter(files.iter().filter_map(KeyFile::public));
    let mut agent = session.agent()?;
    let keys_in_agent = target
        .agent
        .as_deref()
        .and_then(|socket| agent_keys(&mut agent, socket));
    let tried_from_files = Vec::from_iter(
        files
            .iter()
            .filter(|file| file.can_sign())
            .filter_map(KeyFile::public),
    );
    let with_agent = |named: bool| {
        let is_among =
            |keys: &[Vec<u8>], key: &ssh2::PublicKey| keys.iter().any(|one| one == key.blob());
        let mut keys = keys_in_agent
            .iter()
            .flatten()
            .filter(|key| is_among(&named_keys, key) == named && !is_among(&tried_from_files, key));
        keys.any(|key| agent.userauth(&target.user, key).is_ok())
    };
    let with_files = |locked: bool| {
        files
            .iter()
            .filter(|file| file.is_locked() == locked)
            .any(|file| file.log_in(session, target))
    };
    if with_files(false)
        || with_agent(true)
        || !target.identities_only && with_agent(false)
        || with_files(true)
    {
        return Ok(());
    }
    let agent = keys_in_agent.map_or("no SSH agent".into(), |keys| {
        format!("the SSH agent's {} keys", keys.len())
    });
    let tried: Vec<String> = files
        .iter()
        .map(|file| file.path.display().to_string())
        .chain([agent])
        .collect();
    let still_locked = files
        .iter()
        .find(|file| file.is_locked() && file.unlock().is_none());
    let fix = match still_locked {
        Some(file) => format!(
            "{0} has a passphrase, so run `ssh-add {0}`, or run this on a terminal",
            file.path.display()
        ),
        None => {
            "only keys work, so install one with `ssh-copy-id`, or set `ssh.user` and `ssh.identity_file`"
                .into()
        }
    };
    bail!(
        "cannot log in as `{}` (tried {}); {fix}{}",
        target.user,
        tried.join(", "),
        target.ignored_directives(&OTHER_WAYS)
    )
}
