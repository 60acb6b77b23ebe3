//! Starts and ends a database server, in a private folder.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::sys::signal::Signal;

/// The name of the server's socket in its folder, which is also its working directory.
pub(super) const SOCKET: &str = "socket";
/// How long a server may take to answer. It may take three times as long to start.
pub(super) const REPLY_TIMEOUT: Duration = Duration::from_secs(10);
const START_POLL: Duration = Duration::from_millis(5);
/// A shell script that makes a private folder, prints its path, and removes it when the input
/// closes.
const KEEP_FOLDER: &str = r#"PATH=$PATH:/usr/bin:/bin; trap '' PIPE
folder=$(mktemp -d "${TMPDIR:-/tmp}/netlr-store-XXXXXX") || exit
echo "$folder"; read -r _; rm -rf -- "$folder""#;

/// A temporary folder. A shell process owns it, so that it is removed even if this process is
/// killed.
pub(super) struct Folder {
    pub path: PathBuf,
    keeper: Child,
}

impl Folder {
    pub fn new() -> Result<Self> {
        let mut keeper = Command::new("/bin/sh")
            .args(["-c", KEEP_FOLDER])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let line = keeper
            .stdout
            .take()
            .and_then(|output| BufReader::new(output).lines().next());
        let path = line.context("set TMPDIR to a folder that can be written")??;
        Ok(Self {
            path: path.into(),
            keeper,
        })
    }

    pub fn socket(&self) -> PathBuf {
        self.path.join(SOCKET)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // `wait` first closes the shell's input, which makes the shell remove the folder.
        let _ = self.keeper.wait();
    }
}

/// A server process, which is killed when this value is dropped.
pub(super) struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        // The server may have died already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Server {
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// Runs `program` in `folder`, and calls `connect` with the path of the server's socket until
    /// it succeeds.
    #[allow(unsafe_code)]
    pub fn start<T>(
        name: &str,
        program: &Path,
        folder: &Folder,
        arguments: &[&str],
        connect: impl Fn(&Path) -> Result<T>,
    ) -> Result<(Server, T)> {
        let log = folder.path.join("log");
        let mut command = Command::new(program);
        let output = File::create(&log)?;
        command
            .args(arguments)
            // Redis exits if the locale that SSH passes on is not installed.
            .env("LC_ALL", "C")
            .current_dir(&folder.path)
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output);
        // SAFETY: the closure makes one system call, which is safe between fork and exec. It is the only
        // way to end the server when this process is killed.
        unsafe {
            command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?));
        }
        let mut server = Server(
            command
                .spawn()
                .with_context(|| format!("cannot start {}", program.display()))?,
        );
        eprintln!("starting {} as process {},", program.display(), server.id());

        // A socket's path has at most 107 bytes, and the folder's own may be longer.
        let handle = File::open(&folder.path)?;
        let start = Instant::now();
        let socket = PathBuf::from(format!("/proc/self/fd/{}/{SOCKET}", handle.as_raw_fd()));
        loop {
            match connect(&socket) {
                Ok(connection) => return Ok((server, connection)),
                Err(error)
                    if server.0.try_wait()?.is_some() || start.elapsed() > 3 * REPLY_TIMEOUT =>
                {
                    let log = fs::read_to_string(log).unwrap_or_default();
                    let lines: Vec<&str> = log.lines().collect();
                    bail!(
                        "{name} did not start ({error}). It logged:\n{}",
                        lines[lines.len().saturating_sub(5)..].join("\n")
                    );
                }
                Err(_) => thread::sleep(START_POLL),
            }
        }
    }
}
