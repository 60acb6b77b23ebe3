//! Running shell scripts on a host over SSH.

mod channel;
mod config;
mod connection;
mod host_key;
mod identity;
mod login;
mod target;

use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use anyhow::{Context, Result, anyhow};
use netlr_node::Exit;
use netlr_plan::{Login, SshSettings};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::agent::{Process, drain};
use config::Config;
pub use config::{local_host, local_user};
use connection::{Opened, Purpose};
use login::Pool;
use target::Target;

const UPLOAD_CHUNK: usize = 1 << 16;
/// Starts the lines that a script prints for us, among whatever a login script prints.
const MARK: &str = "netlr-bench:";
/// What a script says to be sent its input.
const SEND: &str = "send";
/// Some hosts keep `ip` and `cargo` out of the path of a shell that is not interactive.
const PRELUDE: &str =
    r#"PATH=$PATH:/usr/sbin:/sbin:$HOME/.cargo/bin; say() { printf '\nnetlr-bench:%s\n' "$*"; }"#;

/// A machine. All its commands share one connection.
#[derive(Clone)]
pub struct Remote {
    target: Arc<Target>,
    pool: Arc<Pool>,
}

/// What a script printed.
pub struct Printed {
    /// The lines that it gave to `say`.
    pub said: Vec<String>,
    /// The last lines of its standard error.
    pub errors: String,
}

impl Printed {
    /// What followed `word` in each line that started with it.
    pub fn after<'a>(&'a self, word: &'a str) -> impl Iterator<Item = &'a str> {
        self.said
            .iter()
            .filter_map(move |line| Some(line.strip_prefix(word)?.trim()))
    }

    /// A killed command's status is 0 too, so only its word shows that a script got to its end.
    pub fn is_done(&self) -> bool {
        self.after("done").next().is_some()
    }
}

pub fn quote(text: &str) -> Result<String> {
    Ok(shlex::try_quote(text)?.into_owned())
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.target.login.fmt(f)
    }
}

impl Remote {
    /// Connects to none yet.
    pub fn all<'a>(
        logins: impl IntoIterator<Item = &'a Login>,
        settings: &SshSettings,
    ) -> Result<Vec<Remote>> {
        let config = Config::read(settings.config.as_deref())?;
        let pool = Arc::<Pool>::default();
        let remote = |login| {
            Ok(Remote {
                target: Arc::new(Target::resolve(login, settings, &config)?),
                pool: pool.clone(),
            })
        };
        logins.into_iter().map(remote).collect()
    }

    pub fn timeout(&self) -> Duration {
        self.target.timeout
    }

    /// The next command logs in anew.
    pub fn disconnect(&self) {
        self.pool.forget(&self.target);
    }

    /// The script goes to `sh` on its standard input, where nothing may follow until the script has answered.
    pub async fn start(&self, script: &str) -> Result<Process> {
        let Remote { target, pool } = self.clone();
        let opened = spawn_blocking(move || pool.open(&target, &Purpose::Shell)).await?;
        let Opened {
            stream,
            errors,
            ended,
        } = opened.with_context(|| self.to_string())?;
        let adopt = |socket: UnixStream| {
            socket
                .set_nonblocking(true)
                .and_then(|()| tokio::net::UnixStream::from_std(socket))
        };
        let (stdout, mut stdin) = adopt(stream)?.into_split();
        // If the shell has ended already, what it printed says why.
        let _ = stdin
            .write_all(format!("{{ {PRELUDE}\n{script}\n}}; exit\n").as_bytes())
            .await;
        Ok(Process {
            stdin: Box::new(stdin),
            stdout: Box::new(stdout),
            stderr: Box::new(adopt(errors)?),
            ended: Box::pin(async { Exit::described(ended.await.unwrap_or_default()) }),
        })
    }

    /// Runs a script to its end. It gets `input` if it says `send`, and must print something within each timeout.
    pub async fn run(&self, script: &str, input: &[u8]) -> Result<Printed> {
        let Process {
            stdin,
            stdout,
            stderr,
            ..
        } = self.start(script).await?;
        let errors = drain(stderr, io::sink());
        let mut lines = BufReader::new(stdout).split(b'\n');
        let mut stdin = Some(stdin);
        let mut said = Vec::new();
        let silence_timeout = self.timeout();
        let silent =
            |_| anyhow!("{self} has been silent for {silence_timeout:?}; is it down, or frozen?");
        // A script that ends with input unread resets the stream.
        while let Ok(Some(line)) = timeout(silence_timeout, lines.next_segment())
            .await
            .map_err(silent)?
        {
            match String::from_utf8_lossy(&line).strip_prefix(MARK) {
                Some(SEND) => {
                    let Some(mut stdin) = stdin.take() else {
                        continue;
                    };
                    for chunk in input.chunks(UPLOAD_CHUNK) {
                        // If the other end has given up, its log says why.
                        if timeout(silence_timeout, stdin.write_all(chunk))
                            .await
                            .map_err(silent)?
                            .is_err()
                        {
                            break;
                        }
                    }
                }
                other => said.extend(other.map(String::from)),
            }
        }
        Ok(Printed {
            said,
            errors: timeout(silence_timeout, errors).await.map_err(silent)??,
        })
    }
}
