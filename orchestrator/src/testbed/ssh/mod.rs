//! Runs shell scripts on a host over SSH.

mod channel;
mod config;
mod connection;
mod host_key;
mod identity;
mod login;
mod options;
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
use channel::Opened;
use config::Config;
pub use config::{local_host, local_user};
use connection::ChannelKind;
use login::Pool;
use target::Target;

const UPLOAD_CHUNK: usize = 1 << 16;
/// The prefix of the lines that a script prints for us, which tells them from a login script's
/// output.
const MARK: &str = "netlr-bench:";
/// The word with which a script asks for its input.
const SEND: &str = "send";
/// Runs before each script. It defines `say`, which prints a line with `MARK`. It also extends
/// `PATH`, because some hosts keep `ip` and `cargo` out of a non-interactive shell's path.
const PRELUDE: &str =
    r#"PATH=$PATH:/usr/sbin:/sbin:$HOME/.cargo/bin; say() { printf '\nnetlr-bench:%s\n' "$*"; }"#;

/// A machine that is reached over SSH. All its commands share one connection.
#[derive(Clone)]
pub struct Remote {
    target: Arc<Target>,
    pool: Arc<Pool>,
}

/// The output of a script.
pub struct ScriptOutput {
    /// The lines that the script printed with `say`.
    pub lines: Vec<String>,
    /// The last lines of the script's standard error.
    pub errors: String,
}

impl ScriptOutput {
    /// Returns the rest of each line that starts with `word`.
    pub fn after<'a>(&'a self, word: &'a str) -> impl Iterator<Item = &'a str> {
        self.lines
            .iter()
            .filter_map(move |line| Some(line.strip_prefix(word)?.trim()))
    }

    /// Returns whether the script said `done`. Only this shows that a script ran to its end,
    /// because a killed command's status is also 0.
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
    /// Creates a remote for each login, without connecting to any.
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

    /// Drops the connection, so that the next command logs in again.
    pub fn disconnect(&self) {
        self.pool.forget(&self.target);
    }

    /// Starts a script, which `sh` reads from its standard input. The caller must write nothing
    /// more there until the script has answered.
    pub async fn start(&self, script: &str) -> Result<Process> {
        let Remote { target, pool } = self.clone();
        let opened = spawn_blocking(move || pool.open(&target, &ChannelKind::Shell)).await?;
        let Opened {
            stream,
            errors,
            ended,
        } = opened.with_context(|| self.to_string())?;
        let into_async = |socket: UnixStream| {
            socket
                .set_nonblocking(true)
                .and_then(|()| tokio::net::UnixStream::from_std(socket))
        };
        let (stdout, mut stdin) = into_async(stream)?.into_split();
        // An error is ignored: if the shell has ended already, its output says why.
        let _ = stdin
            .write_all(format!("{{ {PRELUDE}\n{script}\n}}; exit\n").as_bytes())
            .await;
        Ok(Process {
            stdin: Box::new(stdin),
            stdout: Box::new(stdout),
            stderr: Box::new(into_async(errors)?),
            ended: Box::pin(async { Exit::described(ended.await.unwrap_or_default()) }),
        })
    }

    /// Runs a script to its end. The script gets `input` if it says `send`, and must print
    /// something within each timeout.
    pub async fn run(&self, script: &str, input: &[u8]) -> Result<ScriptOutput> {
        let Process {
            stdin,
            stdout,
            stderr,
            ..
        } = self.start(script).await?;
        let errors = drain(stderr, io::sink());
        let mut output = BufReader::new(stdout).split(b'\n');
        let mut stdin = Some(stdin);
        let mut lines = Vec::new();
        let silence_timeout = self.timeout();
        let silent =
            |_| anyhow!("{self} has been silent for {silence_timeout:?}; is it down, or frozen?");
        // A script that ends with input unread resets the stream.
        while let Ok(Some(line)) = timeout(silence_timeout, output.next_segment())
            .await
            .map_err(silent)?
        {
            match String::from_utf8_lossy(&line).strip_prefix(MARK) {
                Some(SEND) => {
                    let Some(mut stdin) = stdin.take() else {
                        continue;
                    };
                    for chunk in input.chunks(UPLOAD_CHUNK) {
                        // If the write fails, the script has given up, and its standard error says
                        // why.
                        let written = timeout(silence_timeout, stdin.write_all(chunk)).await;
                        if written.map_err(silent)?.is_err() {
                            break;
                        }
                    }
                }
                other => lines.extend(other.map(String::from)),
            }
        }
        Ok(ScriptOutput {
            lines,
            errors: timeout(silence_timeout, errors).await.map_err(silent)??,
        })
    }
}
