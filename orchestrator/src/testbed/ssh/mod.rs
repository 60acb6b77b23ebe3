//! Running commands on a host over SSH.

mod channel;
mod host_key;
mod login;
mod target;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, anyhow};
use netlr_plan::TestbedFile;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::agent::{Process, drain};
use login::Connection;
use target::Target;

/// An sshd turns away logins when too many are under way.
const LOGINS_AT_ONCE: usize = 4;
const UPLOAD_CHUNK: usize = 1 << 16;
/// Starts the lines that a script prints for us, among whatever a login script prints.
const MARK: &str = "netlr-bench:";

/// A machine. Each running command has a connection to itself, since an sshd allows only ten
/// commands on one, and connections are used again.
#[derive(Clone)]
pub struct Remote(Arc<Shared>);

struct Shared {
    target: Target,
    directory: String,
    idle: Mutex<Vec<Connection>>,
    logins: Semaphore,
    /// The files known to be there. Held during an upload, so that a file is sent once.
    installed: tokio::sync::Mutex<Vec<String>>,
}

fn quote(text: &str) -> Result<String> {
    Ok(shlex::try_quote(text)?.into_owned())
}

impl Remote {
    /// One for each host of the file. Hosts with the same login share theirs.
    pub fn all(file: &TestbedFile) -> Result<Vec<Remote>> {
        let (config, mut known) = (target::read_config(&file.ssh)?, HashMap::new());
        let remote = |host: &netlr_plan::Host| {
            let shared = Shared {
                target: Target::resolve(&host.login, &file.ssh, &config)?,
                directory: if file.directory.starts_with('/') {
                    file.directory.clone()
                } else {
                    format!("./{}", file.directory)
                },
                idle: Mutex::default(),
                logins: Semaphore::new(LOGINS_AT_ONCE),
                installed: tokio::sync::Mutex::default(),
            };
            Ok(known.entry(host.login.clone()).or_insert(Remote(Arc::new(shared))).clone())
        };
        file.hosts.iter().map(remote).collect()
    }

    /// The login shell is given only the word `sh`, which every shell reads alike. The script goes
    /// to that on standard input, where nothing may follow it until the script has answered.
    async fn start(&self, script: &str) -> Result<Process> {
        let (shared, permit) = (self.0.clone(), self.0.logins.acquire().await?);
        let (connection, channel) = spawn_blocking(move || {
            // An idle connection may have died meanwhile.
            let idle = shared.idle.lock().ok().and_then(|mut idle| idle.pop());
            idle.and_then(|connection| connection.open_shell().ok())
                .map_or_else(|| Connection::new(&shared.target)?.open_shell(), Ok)
        })
        .await?
        .with_context(|| self.0.target.name.clone())?;
        drop(permit);
        let shared = self.0.clone();
        let mut process = channel::attach(connection, channel, move |connection| {
            shared.idle.lock().map(|mut idle| idle.push(connection)).unwrap_or_default()
        })?;
        process.stdin.write_all(format!("{{ {script}\n}}; exit\n").as_bytes()).await?;
        Ok(process)
    }

    pub async fn start_agent(&self, binary: &str) -> Result<Process> {
        self.start(&format!("exec {} node", quote(binary)?)).await
    }

    /// Makes sure that the host has these bytes, and returns their path. A file gets its name
    /// only once its checksum is right, and one that is there already is checked as well.
    pub async fn install(&self, stem: &str, hash: &str, bytes: &[u8]) -> Result<String> {
        let Shared { target, directory, installed, .. } = &*self.0;
        let (path, mut installed) = (format!("{directory}/{stem}-{}", &hash[..16]), installed.lock().await);
        if installed.contains(&path) {
            return Ok(path);
        }
        let partial = quote(&format!("{path}.{:x}.partial", RandomState::new().hash_one(())))?;
        let script = format!(
            r#"umask 077; file={}; partial={partial}
            sound() {{ [ -f "$1" ] && [ "$(sha256sum < "$1")" = "{hash}  -" ]; }}
            if sound "$file"; then echo; echo {MARK}done; exit; fi
            mkdir -p {} || exit
            trap 'rm -f "$partial"' EXIT; trap exit HUP PIPE TERM
            echo; echo {MARK}send
            cat > "$partial" || exit
            sound "$partial" || {{ echo "the file arrived damaged or cut short" >&2; exit; }}
            chmod 700 "$partial" && mv -f "$partial" "$file" && echo {MARK}done"#,
            quote(&path)?,
            quote(directory)?,
        );
        let Process { stdin, stdout, stderr, ended } = self.start(&script).await?;
        let (errors, mut lines, mut stdin) =
            (drain(stderr, std::io::sink()), BufReader::new(stdout).split(b'\n'), Some(stdin));
        let silent = |_| anyhow!("{}: silent for {:?} during an upload", target.name, target.timeout);
        let mut done = false;
        while let Some(line) = timeout(target.timeout, lines.next_segment()).await.map_err(silent)?? {
            match line.strip_prefix(MARK.as_bytes()) {
                Some(b"done") => done = true,
                Some(b"send") => {
                    let Some(mut stdin) = stdin.take() else { continue };
                    for chunk in bytes.chunks(UPLOAD_CHUNK) {
                        // If the other end has given up, its log says why.
                        if timeout(target.timeout, stdin.write_all(chunk)).await.map_err(silent)?.is_err() {
                            break;
                        }
                    }
                }
                _ => {}
            }
        }
        drop(stdin);
        timeout(target.timeout, ended).await.map_err(silent)?;
        if !done {
            let mend = "free some space there, or set `directory` in the testbed file";
            return Err(anyhow!(
                "{}: cannot upload {path}; {mend}. The host said:{}",
                target.name,
                errors.await?
            ));
        }
        installed.push(path.clone());
        Ok(path)
    }
}
