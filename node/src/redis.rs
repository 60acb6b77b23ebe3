//! `store: redis`: a server of the replica's own, on a Unix socket in a private folder.

use std::collections::{HashSet, VecDeque};
use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use netlr_checker::INITIAL;
use netlr_loadgen::fill_value;
use netlr_model::Store;
use netlr_plan::Workload;
use netlr_protocols::{Effect, Effects, Key};
use nix::sys::signal::Signal;
use redis::{Connection, ConnectionAddr, IntoConnectionInfo, Pipeline};
use tempfile::TempDir;

const PROGRAM: &str = "redis-server";
const PATIENCE: Duration = Duration::from_secs(10);
const START_POLL: Duration = Duration::from_millis(5);
/// The values in one command while keys are loaded.
const LOAD_BYTES: usize = 1 << 18;
/// What Redis takes for a key beside its value, roughly.
const KEY_OVERHEAD_BYTES: u64 = 80;

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        // It may have died already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) struct Redis {
    connection: Connection,
    _server: Server,
    value_size: usize,
    /// What a wipe must restore.
    written: HashSet<Key>,
    /// What the last batch read, in order.
    values: VecDeque<Vec<u8>>,
    pub batches: u64,
    pub commands: u64,
}

impl Redis {
    /// Returns with every key loaded. The server ends with the calling thread, at the latest.
    pub fn start(workload: &Workload, mut on_progress: impl FnMut() -> Result<()>) -> Result<Self> {
        check_memory(workload)?;
        // Once connected, nothing needs the folder, so no way of ending can leave it behind.
        let folder = tempfile::Builder::new()
            .prefix("netlr-redis-")
            .tempdir()
            .context("cannot make a folder for Redis")?;
        let mut server = spawn(&folder)?;
        let connection = connect(&folder, &mut server)?;
        eprintln!("{PROGRAM}: pid {}", server.0.id());
        drop(folder);

        let (value_size, written, values) = (workload.value_size, HashSet::new(), VecDeque::new());
        let mut redis =
            Self { connection, _server: server, value_size, written, values, batches: 0, commands: 0 };
        let step = (LOAD_BYTES / (value_size + 16)).max(1);
        for first in (1..=workload.keys).step_by(step) {
            let mut pipeline = Pipeline::new();
            redis.restore(&mut pipeline, (first..=workload.keys).take(step));
            pipeline.exec(&mut redis.connection).context("cannot load the keys into Redis")?;
            on_progress()?;
        }
        Ok(redis)
    }

    fn restore(&self, pipeline: &mut Pipeline, keys: impl Iterator<Item = Key>) {
        let (mut value, mut keys) = (vec![0; self.value_size], keys.peekable());
        if keys.peek().is_some() {
            pipeline.cmd("MSET");
            for key in keys {
                fill_value(&mut value, key, INITIAL);
                pipeline.arg(key).arg(&value[..]);
            }
            pipeline.ignore();
        }
    }

    /// Makes all store calls of `effects` in one round trip. The host's flush then finds them done.
    pub fn execute(&mut self, effects: &Effects) -> Result<()> {
        let mut pipeline = Pipeline::new();
        for effect in effects.iter() {
            match effect {
                Effect::Send { values_of, .. } => {
                    values_of.iter().for_each(|key| _ = pipeline.cmd("GET").arg(key))
                }
                Effect::Put { key, value } => {
                    pipeline.cmd("SET").arg(key).arg(value).ignore();
                    self.written.insert(key);
                }
                Effect::Wipe => {
                    let written = std::mem::take(&mut self.written);
                    self.restore(&mut pipeline, written.into_iter());
                }
                Effect::Control(_) => {}
            }
        }
        if !pipeline.is_empty() {
            (self.batches, self.commands) = (self.batches + 1, self.commands + pipeline.len() as u64);
            let values: Vec<Vec<u8>> =
                pipeline.query(&mut self.connection).context("its Redis has failed")?;
            self.values = values.into();
        }
        Ok(())
    }
}

impl Store for Redis {
    fn append_value(&mut self, _: Key, to: &mut Vec<u8>) {
        to.extend(self.values.pop_front().unwrap_or_default());
    }

    fn put(&mut self, _: Key, _: &[u8]) {}

    fn wipe(&mut self) {}
}

/// Redis holds every key, and a host that swaps or kills processes gives no result at all.
fn check_memory(workload: &Workload) -> Result<()> {
    let needed = u64::from(workload.keys) * (workload.value_size as u64 + KEY_OVERHEAD_BYTES) >> 20;
    let meminfo = fs::read_to_string("/proc/meminfo").unwrap_or_default();
    let available = meminfo
        .split_once("MemAvailable:")
        .and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<u64>().ok());
    match available.map(|kibibytes| kibibytes >> 10).filter(|available| *available < needed) {
        Some(available) => bail!(
            "Redis would need about {needed} MiB for {} keys, and this host has {available}; lower `workload.keys`, or use `replica.store: memory`",
            workload.keys
        ),
        None => Ok(()),
    }
}

#[allow(unsafe_code)]
fn spawn(folder: &TempDir) -> Result<Server> {
    let mut command = Command::new(PROGRAM);
    command
        .args(["--port", "0", "--save", "", "--appendonly", "no", "--unixsocketperm", "700", "--unixsocket"])
        .arg(folder.path().join("socket"))
        .current_dir(folder)
        .stdin(Stdio::null())
        .stdout(File::create(folder.path().join("log"))?);
    // SAFETY: the closure makes one system call, which is safe between fork and exec. It is the only
    // way to end the server when this process is killed.
    unsafe {
        command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?));
    }
    command.spawn().map(Server).map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!(
            "`replica.store: redis` needs {PROGRAM}, which is not on this host's PATH; install the package \
             `redis-server` (Debian, Ubuntu) or `redis` (Fedora)"
        ),
        _ => anyhow!("cannot start {PROGRAM}: {error}"),
    })
}

fn connect(folder: &TempDir, server: &mut Server) -> Result<Connection> {
    let client =
        redis::Client::open(ConnectionAddr::Unix(folder.path().join("socket")).into_connection_info()?)?;
    let start = Instant::now();
    loop {
        match client.get_connection() {
            Ok(connection) => {
                connection.set_read_timeout(Some(PATIENCE))?;
                return Ok(connection);
            }
            Err(error) if server.0.try_wait()?.is_some() || start.elapsed() > PATIENCE => {
                let log = fs::read_to_string(folder.path().join("log")).unwrap_or_default();
                bail!(
                    "{PROGRAM} did not start ({error}): {}",
                    log.lines().last().unwrap_or("it logged nothing")
                );
            }
            Err(_) => thread::sleep(START_POLL),
        }
    }
}
