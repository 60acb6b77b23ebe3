//! Checks a host's key against `known_hosts`.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use sha2::{Digest, Sha256};
use ssh2::{CheckResult, KnownHostFileKind, Session};

use super::config::matches;
use super::target::Target;

/// Each key type, with the signature algorithms that use it.
const KEY_TYPES: [(&str, &str); 5] = [
    ("ssh-ed25519", "ssh-ed25519"),
    ("ecdsa-sha2-nistp256", "ecdsa-sha2-nistp256"),
    ("ecdsa-sha2-nistp384", "ecdsa-sha2-nistp384"),
    ("ecdsa-sha2-nistp521", "ecdsa-sha2-nistp521"),
    ("ssh-rsa", "rsa-sha2-512,rsa-sha2-256"),
];

/// Other ways to trust a key, on which `ssh` may have relied.
const OTHER_TRUST: [&str; 3] = [
    "stricthostkeychecking",
    "knownhostscommand",
    "verifyhostkeydns",
];

struct KnownKey {
    file: PathBuf,
    line: usize,
    kind: String,
    key: Vec<u8>,
}

/// The entries of the `known_hosts` files for one host.
pub struct KnownKeys {
    keys: Vec<KnownKey>,
    revoked: Vec<Vec<u8>>,
    /// Whether a certificate authority is trusted for the host.
    has_authority: bool,
}

impl KnownKeys {
    pub fn read(session: &Session, target: &Target) -> Result<Self> {
        let mut known = Self {
            keys: Vec::new(),
            revoked: Vec::new(),
            has_authority: false,
        };
        for file in &target.known_hosts {
            let text = fs::read(file).unwrap_or_default();
            for (index, line) in String::from_utf8_lossy(&text).lines().enumerate() {
                match line.split_whitespace().collect::<Vec<_>>()[..] {
                    ["@revoked", _, _, key, ..] => known.revoked.extend(STANDARD.decode(key).ok()),
                    ["@cert-authority", hosts, ..] => {
                        known.has_authority |= matches_target(session, hosts, target)?
                    }
                    [hosts, kind, key, ..]
                        if !hosts.starts_with(['#', '@'])
                            && matches_target(session, hosts, target)? =>
                    {
                        let key = STANDARD.decode(key).unwrap_or_default();
                        known.keys.push(KnownKey {
                            file: file.clone(),
                            line: index + 1,
                            kind: kind.into(),
                            key,
                        });
                    }
                    _ => {}
                }
            }
        }
        Ok(known)
    }

    /// Returns the host key algorithms to offer. The types of the known keys come first, or the
    /// host might present a key that we cannot check.
    pub fn algorithms(&self) -> String {
        let mut types = KEY_TYPES;
        types.sort_by_key(|(kind, _)| !self.keys.iter().any(|known| known.kind == *kind));
        types.map(|(_, algorithms)| algorithms).join(",")
    }

    pub fn check(&self, session: &Session, target: &Target) -> Result<()> {
        let (key, _) = session.host_key().context("the host showed no key")?;
        let fingerprint = format!("SHA256:{}", STANDARD_NO_PAD.encode(Sha256::digest(key)));
        if self.revoked.iter().any(|revoked| revoked == key) {
            bail!("its host key {fingerprint} is revoked in known_hosts");
        }
        if self.keys.iter().any(|known| known.key == key) {
            return Ok(());
        }
        // A key starts with a length of 4 bytes, and then the name of its type.
        let has_its_type = |known: &&KnownKey| {
            key.get(4..)
                .is_some_and(|rest| rest.starts_with(known.kind.as_bytes()))
        };
        match self.keys.iter().find(has_its_type).or(self.keys.first()) {
            Some(KnownKey { file, line, .. }) => bail!(
                "its host key has changed: it is now {fingerprint}, which is not the key at {}:{line}. Someone may \
                 be in between. If the host was reinstalled, remove that line and add the new key",
                file.display()
            ),
            None if target.known_hosts[0].as_os_str() == "/dev/null" => bail!(
                "unknown host: its key is {fingerprint}, and `UserKnownHostsFile /dev/null` keeps none; name a file \
                 as `ssh.known_hosts`"
            ),
            None => bail!(
                "unknown host: its key {fingerprint} is not in known_hosts. If that is the right key, add it with `{}`{}{}",
                target.command_to_add(),
                target.ignored_directives(&OTHER_TRUST),
                if self.has_authority {
                    ". Host certificates (`@cert-authority`) are not supported"
                } else {
                    ""
                }
            ),
        }
    }
}

/// Returns whether a line's `hosts`, which are patterns or one hashed name, match the target.
fn matches_target(session: &Session, hosts: &str, target: &Target) -> Result<bool> {
    if !hosts.starts_with('|') {
        return Ok(matches(hosts.to_lowercase().split(','), &target.known_as));
    }
    // libssh2 does the hashing. It gets a dummy key, because it supports only some key types.
    const KEY: [u8; 24] = [0; 24];
    let mut entry = session.known_hosts()?;
    let line = format!("{hosts} ssh-rsa {}", STANDARD.encode(KEY));
    // We avoid `check_port`, which accepts the key of port 22 for any other port.
    Ok(entry.read_str(&line, KnownHostFileKind::OpenSSH).is_ok()
        && matches!(entry.check(&target.known_as, &KEY), CheckResult::Match))
}
