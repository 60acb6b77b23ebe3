//! `store: redis`: a server of the replica's own, on a Unix socket in a private folder.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use netlr_checker::INITIAL;
use netlr_loadgen::fill_value;
use netlr_model::Store;
use netlr_plan::Workload;
use netlr_protocols::{Effect, Effects, Key, KeyMap, Sizes};
use nix::sys::signal::Signal;
use redis::{Connection, ConnectionAddr, IntoConnectionInfo, Pipeline};

pub(crate) const PROGRAM: &str = "redis-server";
const PATIENCE: Duration = Duration::from_secs(10);
const START_POLL: Duration = Duration::from_millis(5);
/// The values in one command while keys are loaded.
const LOAD_BYTES: usize = 1 << 18;
/// What Redis takes for a key beside its value, roughly.
const KEY_OVERHEAD_BYTES: u64 = 80;
/// Makes a private folder, names it, and removes it when its input closes.
const KEEP_FOLDER: &str = r#"PATH=$PATH:/usr/bin:/bin; trap '' PIPE
folder=$(mktemp -d "${TMPDIR:-/tmp}/netlr-redis-XXXXXX") || exit
echo "$folder"; read -r _; rm -rf -- "$folder""#;

/// A shell keeps it, so that it is removed even if this process is killed.
struct Folder {
    path: PathBuf,
    keeper: Child,
}

impl Folder {
    fn new() -> Result<Self> {
        let mut keeper = Command::new("/bin/sh")
            .args(["-c", KEEP_FOLDER])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let line = keeper.stdout.take().and_then(|output| BufReader::new(output).lines().next());
        Ok(Self { path: line.context("set TMPDIR to a folder that can be written")??.into(), keeper })
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // This closes its input first.
        let _ = self.keeper.wait();
    }
}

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
    sizes: Sizes,
    /// Later keys are inserted, and one that is read before that gets its initial value then.
    loaded: Key,
    /// A key is restored when it is first read after a wipe. Restoring all at once would stop the
    /// replica, and that would count as the protocol's time to recover.
    wipes: u32,
    /// For each written key, how many wipes came before its value.
    written: KeyMap<u32>,
    /// What the last batch read, in order.
    values: VecDeque<Vec<u8>>,
    pub batches: u64,
    pub commands: u64,
}

impl Redis {
    /// Returns with every key loaded. The server ends with the calling thread, at the latest.
    pub fn start(workload: &Workload, mut on_progress: impl FnMut() -> Result<()>) -> Result<Self> {
        let folder = Folder::new().context("cannot make a folder for Redis")?;
        let mut server = spawn(&folder.path)?;
        let mut connection = connect(&folder.path, &mut server)?;
        // With its socket gone, nothing else can reach it.
        drop(folder);

        let (start, mut value) = (Instant::now(), vec![0; workload.value_size.max]);
        let step = (LOAD_BYTES / (value.len() + 16)).max(1);
        for first in (1..=workload.keys).step_by(step) {
            let mut command = redis::cmd("MSET");
            for key in (first..=workload.keys).take(step) {
                let value = &mut value[..workload.value_size.of(key)];
                fill_value(value, key, INITIAL);
                command.arg(key).arg(&*value);
            }
            command.exec(&mut connection).context("cannot load the keys into Redis")?;
            on_progress()?;
        }
        eprintln!(
            "{PROGRAM}: pid {}, {} keys loaded in {:.1?}",
            server.0.id(),
            workload.keys,
            start.elapsed()
        );
        Ok(Self {
            connection,
            _server: server,
            sizes: workload.value_size,
            loaded: workload.keys,
            wipes: 0,
            written: KeyMap::default(),
            values: VecDeque::new(),
            batches: 0,
            commands: 0,
        })
    }

    fn set(&mut self, pipeline: &mut Pipeline, key: Key, value: &[u8]) {
        pipeline.cmd("SET").arg(key).arg(value).ignore();
        *self.written.or_default(key) = self.wipes;
    }

    fn get(&mut self, pipeline: &mut Pipeline, key: Key) {
        if self.written.get(key).map_or(key > self.loaded, |wipes| *wipes < self.wipes) {
            let mut value = vec![0; self.sizes.of(key)];
            fill_value(&mut value, key, INITIAL);
            self.set(pipeline, key, &value);
        }
        pipeline.cmd("GET").arg(key);
    }

    /// Makes all store calls of `effects` in one round trip. The host's flush then finds them done.
    pub fn execute(&mut self, effects: &Effects) -> Result<()> {
        let mut pipeline = Pipeline::new();
        for effect in effects.iter() {
            match effect {
                Effect::Send { values_of, .. } => {
                    values_of.iter().for_each(|key| self.get(&mut pipeline, *key))
                }
                Effect::Put { key, value } => self.set(&mut pipeline, key, value),
                Effect::Wipe => self.wipes += 1,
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
pub(crate) fn check_memory(workload: &Workload, replicas: usize) -> Result<()> {
    // Its allocator rounds a value up by as much as a quarter.
    let key_bytes =
        workload.value_size.min.midpoint(workload.value_size.max) as u64 * 5 / 4 + KEY_OVERHEAD_BYTES;
    let needed = ((u64::from(workload.keys) * key_bytes) >> 20) * replicas as u64;
    let meminfo = fs::read_to_string("/proc/meminfo").unwrap_or_default();
    let available = meminfo
        .split_once("MemAvailable:")
        .and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<u64>().ok());
    match available.map(|kibibytes| kibibytes >> 10).filter(|available| *available < needed) {
        Some(available) => bail!(
            "Redis would need about {needed} MiB for {replicas} {}, and this host has {available}; lower \
             `workload.keys`, or use `replica.store: memory`",
            if replicas == 1 { "replica" } else { "replicas" }
        ),
        None => Ok(()),
    }
}

#[allow(unsafe_code)]
fn spawn(folder: &Path) -> Result<Server> {
    let mut command = Command::new(PROGRAM);
    command
        .args(["--port", "0", "--save", "", "--appendonly", "no", "--unixsocketperm", "700"])
        .args(["--unixsocket", "socket"])
        .current_dir(folder)
        .stdin(Stdio::null())
        .stdout(File::create(folder.join("log"))?);
    // SAFETY: the closure makes one system call, which is safe between fork and exec. It is the only
    // way to end the server when this process is killed.
    unsafe {
        command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?));
    }
    command.spawn().map(Server).map_err(not_started)
}

pub(crate) fn not_started(error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::NotFound => anyhow!(
            "`replica.store: redis` needs {PROGRAM}, which is not on this host's PATH; install the package \
             `redis-server` (Debian, Ubuntu) or `redis` (Fedora)"
        ),
        _ => anyhow!("cannot start {PROGRAM}: {error}"),
    }
}

fn connect(folder: &Path, server: &mut Server) -> Result<Connection> {
    // A socket's path has at most 107 bytes, and the folder's own may be longer.
    let handle = File::open(folder)?;
    let socket = format!("/proc/self/fd/{}/socket", handle.as_raw_fd());
    let client = redis::Client::open(ConnectionAddr::Unix(socket.into()).into_connection_info()?)?;
    let start = Instant::now();
    loop {
        match client.get_connection() {
            Ok(connection) => {
                connection.set_read_timeout(Some(PATIENCE))?;
                return Ok(connection);
            }
            Err(error) if server.0.try_wait()?.is_some() || start.elapsed() > PATIENCE => {
                let log = fs::read_to_string(folder.join("log")).unwrap_or_default();
                bail!(
                    "{PROGRAM} did not start ({error}): {}",
                    log.lines().last().unwrap_or("it logged nothing")
                );
            }
            Err(_) => thread::sleep(START_POLL),
        }
    }
}

#[cfg(test)]
mod tests {
    use netlr_model::MemoryStore;
    use netlr_plan::Distribution;
    use netlr_protocols::NodeId;
    use netlr_protocols::wire::Header;

    use super::*;

    #[test]
    fn it_reads_what_the_memory_store_does_across_wipes() {
        let workload = Workload {
            keys: 2,
            value_size: Sizes::fixed(6),
            write_ratio: 0.0,
            insert_ratio: 0.0,
            rmw_ratio: 0.0,
            distribution: Distribution::Uniform,
            trace: None,
        };
        let (mut redis, mut memory) =
            (Redis::start(&workload, || Ok(())).unwrap(), MemoryStore::new(workload.value_size));
        let (header, keys) = (Header::default(), [1, 2, 3]);
        let read = Effect::Send { to: NodeId(0), header: &header, body: &[], values_of: &keys };
        let put = |key, value: &'static [u8; 6]| Effect::Put { key, value };
        let steps = [
            vec![read],
            vec![put(1, b"first "), put(2, b"\r\n\0\xff$*"), read],
            vec![read, Effect::Wipe, put(2, b"second"), read],
            vec![put(3, b"third "), Effect::Wipe, Effect::Wipe],
            vec![read, read],
        ];
        for step in steps {
            let (mut effects, mut got, mut wanted) = (Effects::default(), Vec::new(), Vec::new());
            step.iter().for_each(|effect| effects.push(*effect));
            redis.execute(&effects).unwrap();
            for effect in step {
                match effect {
                    Effect::Put { key, value } => memory.put(key, value),
                    Effect::Wipe => memory.wipe(),
                    _ => keys.into_iter().for_each(|key| {
                        redis.append_value(key, &mut got);
                        memory.append_value(key, &mut wanted);
                    }),
                }
            }
            assert_eq!(got, wanted);
        }
        assert_eq!(redis.batches, 5);
    }
}
