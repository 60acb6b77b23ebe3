//! Finding, starting and ending a database server.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, bail};
use nix::sys::signal::Signal;

use super::Engine;

/// In a server's folder, which is also its working directory.
pub(super) const SOCKET: &str = "socket";
pub(super) const PATIENCE: Duration = Duration::from_secs(10);
const START_POLL: Duration = Duration::from_millis(5);
/// Makes a private folder, names it, and removes it when its input closes.
const KEEP_FOLDER: &str = r#"PATH=$PATH:/usr/bin:/bin; trap '' PIPE
folder=$(mktemp -d "${TMPDIR:-/tmp}/netlr-store-XXXXXX") || exit
echo "$folder"; read -r _; rm -rf -- "$folder""#;

/// A shell keeps it, so that it is removed even if this process is killed.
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
        Ok(Self {
            path: line
                .context("set TMPDIR to a folder that can be written")??
                .into(),
            keeper,
        })
    }

    pub fn socket(&self) -> PathBuf {
        self.path.join(SOCKET)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // This closes its input first.
        let _ = self.keeper.wait();
    }
}

pub(super) struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        // It may have died already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Server {
    pub fn id(&self) -> u32 {
        self.0.id()
    }
}

impl Engine {
    /// A login's PATH often lacks the `sbin` folders, where Debian puts servers.
    pub(super) fn program(&self) -> Result<PathBuf> {
        let path = env::var_os("PATH").unwrap_or_default();
        let folders = || {
            env::split_paths(&path)
                .flat_map(|folder| [folder.with_file_name("sbin"), folder].into_iter().rev())
        };
        let mut files = self
            .programs
            .iter()
            .flat_map(|name| folders().map(move |folder| folder.join(name)));
        files.find(|file| file.is_file()).with_context(|| {
            let store = self.store;
            let programs = self.programs.join(" or ");
            format!(
                "`replica.store: {store}` needs {programs}, which is not on this host's PATH; install {}",
                self.packages
            )
        })
    }

    pub fn version(&self) -> Result<String> {
        let program = self.program()?;
        let output = Command::new(&program)
            .arg("--version")
            .output()
            .map(|output| output.stdout)
            .unwrap_or_default();
        let text = String::from_utf8_lossy(&output);
        let mut words = text
            .split_whitespace()
            .map(|word| word.trim_start_matches(['v', '=']));
        let version = words.find(|word| word.starts_with(|first: char| first.is_ascii_digit()));
        version.map(String::from).with_context(|| {
            format!(
                "`{} --version` does not work; install it again",
                program.display()
            )
        })
    }

    /// Runs the program in `folder`, and returns once `connect` succeeds with the path of its socket.
    #[allow(unsafe_code)]
    pub(super) fn serve<T>(
        &self,
        folder: &Folder,
        arguments: &[&str],
        connect: impl Fn(&Path) -> Result<T>,
    ) -> Result<(Server, T)> {
        let program = self.program()?;
        let log = folder.path.join("log");
        let mut command = Command::new(&program);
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
                Err(error) if server.0.try_wait()?.is_some() || start.elapsed() > 3 * PATIENCE => {
                    let log = fs::read_to_string(log).unwrap_or_default();
                    let lines: Vec<&str> = log.lines().collect();
                    bail!(
                        "{} did not start ({error}). It logged:\n{}",
                        self.name,
                        lines[lines.len().saturating_sub(5)..].join("\n")
                    );
                }
                Err(_) => thread::sleep(START_POLL),
            }
        }
    }
}
