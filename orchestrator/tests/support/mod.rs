//! Running the binary as a user would.

// Each suite uses a part of this.
#![allow(dead_code)]

mod turns;

use std::collections::HashMap;
use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::str::FromStr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use turns::{Need, Turn};

pub const PROJECT: &str = env!("CARGO_MANIFEST_DIR");
pub const BINARY: &str = env!("CARGO_BIN_EXE_netlr-bench");

/// So generous that a slow machine loses nothing.
pub const PATIENT: &str = "timeout: 3s, retries: 2, warmup: 0s";

/// For every testbed with a software switch: a chain that loses a switch, racks, and the ring's large objects.
pub const SEVERAL_SWITCHES: &str = "workload: {keys: 50, write_ratio: 30%}
load: {rate: 500, warmup: 0s, duration: 700ms, timeout: 3s, retries: 14}
sweep:
  protocol, topology, workload.value_size, faults:
    - [netchain, {}, 16, [{at: 100ms, kill: switch-0}, {at: 300ms, restart: switch-0}]]
    - [netcraq, {}, 16, [{at: 100ms, kill: switch-2}, {at: 300ms, restart: switch-2}]]
    - [netlr, {rack_size: 2}, 16, []]
    - [nice, {rack_size: 2}, 20k, []]
    - [noob, {}, 20k, []]
";

pub const PYTHON: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/venv/bin/python");

pub type Row = HashMap<String, String>;

/// A working directory. Its commands wait for their [`Turn`] at the machine.
pub struct Desk {
    folder: TempDir,
    pub binary: PathBuf,
    /// What the binary is run under.
    pub prefix: Vec<String>,
    pub environment: Vec<(String, PathBuf)>,
    turn: Mutex<Option<Turn>>,
}

pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|_| panic!("{}{}", self.stdout, self.stderr))
    }

    #[track_caller]
    pub fn expect(self, status: i32, text: &str) -> Self {
        let all = format!("{}{}", self.stdout, self.stderr);
        assert!(
            self.status == Some(status) && all.contains(text),
            "wanted status {status} and {text:?}, got {:?}:\n{all}",
            self.status
        );
        self
    }
}

/// With the number of its files of output.
pub struct Running<'a>(Child, &'a Desk, usize);

impl Running<'_> {
    pub fn pid(&self) -> i32 {
        self.0.id() as i32
    }

    pub fn wait_for(&self, text: &str) {
        eventually(&format!("it says {text:?}"), || {
            self.printed("stderr").contains(text).then_some(())
        });
    }

    pub fn printed(&self, stream: &str) -> String {
        self.1.read(&format!("{stream}{}", self.2))
    }

    pub fn finish(mut self) -> Finished {
        eventually("the command ends", || self.0.try_wait().unwrap());
        self.wait()
    }

    /// With no deadline.
    pub fn wait(mut self) -> Finished {
        let status = self.0.wait().unwrap();
        Finished {
            status: status.code(),
            stdout: self.printed("stdout"),
            stderr: self.printed("stderr"),
        }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Desk {
    pub fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            binary: BINARY.into(),
            prefix: Vec::new(),
            environment: Vec::new(),
            turn: Mutex::default(),
        }
    }

    /// Waits until this desk may do what `need` says, and returns what its turn is for. A desk that has
    /// run something in real time keeps that turn.
    fn wait_for_turn(&self, need: Need) -> Need {
        let mut turn = self.turn.lock().unwrap();
        if turn.as_ref().is_none_or(|held| held.need < need) {
            // The old turn goes first, so that no desk holds one while it waits for another.
            *turn = None;
            *turn = Some(Turn::wait_for(need));
        }
        turn.as_ref().map_or(need, |held| held.need)
    }

    /// For a test that times its commands, so that the wait for a turn is not counted.
    pub fn with_cpu() -> Self {
        let desk = Self::new();
        desk.wait_for_turn(Need::Cpu);
        desk
    }

    /// For a test that starts servers, or sends packets itself.
    pub fn in_real_time() -> Self {
        let desk = Self::new();
        desk.wait_for_turn(Need::RealTime);
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// The arguments are split at spaces.
    pub fn start(&self, arguments: &str) -> Running<'_> {
        self.start_with(&arguments.split(' ').collect::<Vec<_>>())
    }

    pub fn start_with(&self, arguments: &[&str]) -> Running<'_> {
        static STARTED: AtomicUsize = AtomicUsize::new(0);
        let number = STARTED.fetch_add(1, Ordering::Relaxed);
        let priority: &[&str] = match self.wait_for_turn(Need::of(arguments)) {
            Need::Cpu => &["nice", "-n19"],
            Need::RealTime => &[],
        };
        let mut words = priority
            .iter()
            .copied()
            .chain(self.prefix.iter().map(String::as_str))
            .chain(self.binary.to_str())
            .chain(arguments.iter().copied());
        let child = Command::new(words.next().unwrap())
            .args(words)
            .current_dir(&self.folder)
            .env("HOME", self.folder.path())
            .env_remove("SSH_AUTH_SOCK")
            .env_remove("SSH_ASKPASS")
            .envs(self.environment.iter().cloned())
            .stdin(Stdio::null())
            .stdout(File::create(self.path(&format!("stdout{number}"))).unwrap())
            .stderr(File::create(self.path(&format!("stderr{number}"))).unwrap())
            .spawn();
        Running(child.unwrap(), self, number)
    }

    pub fn run(&self, arguments: &str) -> Finished {
        self.start(arguments).finish()
    }

    pub fn rows(&self, name: &str) -> Vec<Row> {
        csv::Reader::from_path(self.path(name))
            .unwrap()
            .deserialize()
            .map(Result::unwrap)
            .collect()
    }

    /// Checks that the table `made` has every value of the table `stored`. It may have more columns.
    #[track_caller]
    pub fn expect_table(&self, stored: &str, made: &str) {
        let stored_rows = self.rows(stored);
        let made_rows = self.rows(made);
        assert!(
            !stored_rows.is_empty() && stored_rows.len() == made_rows.len(),
            "{stored}"
        );
        for (number, (old, new)) in stored_rows.iter().zip(&made_rows).enumerate() {
            for (column, value) in old {
                assert_eq!(
                    new.get(column),
                    Some(value),
                    "{stored}, row {}: {column}",
                    number + 1
                );
            }
        }
    }

    pub fn summary(&self, folder: &str) -> Vec<Row> {
        let rows = self.rows(&format!("{folder}/summary.csv"));
        for row in &rows {
            assert_eq!(
                number(row, "scheduled"),
                number(row, "ok") + number(row, "timed_out") + number(row, "failed")
            );
        }
        rows
    }

    /// Checks the result of [`SEVERAL_SWITCHES`] in `out`.
    pub fn expect_several_switches(&self) {
        let rows = self.summary("out");
        for row in &rows {
            assert!(
                row["ok"] == row["scheduled"] && row["linearizable"] == "yes",
                "{row:?}"
            );
        }
        for chain in &rows[..2] {
            assert_eq!(self.count(&chain["trial"], "switch", "replicas_joined"), 1);
            assert!(self.count(&chain["trial"], "switch", "keys_copied") > 0);
        }
        assert!(self.count(&rows[3]["trial"], "switch", "bytes switch-0 to switch-2") > 1_000_000);
    }

    pub fn edit(&self, name: &str, from: &str, to: &str) {
        assert!(self.read(name).contains(from), "{from}");
        self.write(name, &self.read(name).replace(from, to));
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn script(&self, name: &str, text: &str) {
        self.write(name, text);
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(0o755)).unwrap();
    }

    /// A counter of a trial in `out`, summed over the roles whose names start with `role`.
    #[track_caller]
    pub fn count(&self, trial: &str, role: &str, counter: &str) -> u64 {
        let all = self.json(&format!("out/trials/{trial}/counters.json"));
        let roles = all
            .as_object()
            .unwrap()
            .iter()
            .filter(|(name, _)| name.starts_with(role));
        let sum = roles
            .filter_map(|(_, counters)| counters[counter].as_u64())
            .reduce(|sum, one| sum + one);
        sum.unwrap_or_else(|| panic!("{role} has no {counter}: {all}"))
    }

    /// Waits for a role of a trial in `out` to log `label`, and returns what follows, up to a comma.
    pub fn logged<T: FromStr>(&self, trial: &str, role: &str, label: &str) -> T {
        eventually(&format!("{role} logs {label:?}"), || {
            let log = fs::read_to_string(self.path(&format!("out/trials/{trial}/logs/{role}.log")))
                .ok()?;
            log.split_once(label)?.1.split_once(',')?.0.parse().ok()
        })
    }

    /// The process of each role of a trial in `out`, once its load is flowing.
    pub fn agents(&self, trial: &str, roles: &[&str]) -> Vec<i32> {
        let pid = |role: &&str| self.logged(trial, role, "process ");
        let switch = pid(&"switch");
        eventually("packets flow", || (wakeups(switch) > 1000).then_some(()));
        roles.iter().map(pid).collect()
    }
}

fn wakeups(pid: i32) -> u64 {
    let tasks = fs::read_dir(format!("/proc/{pid}/task"))
        .into_iter()
        .flatten()
        .flatten();
    let count = |status: String| {
        status
            .split_once("\nvoluntary_ctxt_switches:")?
            .1
            .split_whitespace()
            .next()?
            .parse::<u64>()
            .ok()
    };
    tasks
        .filter_map(|task| count(fs::read_to_string(task.path().join("status")).ok()?))
        .sum()
}

pub fn number(row: &Row, column: &str) -> f64 {
    row[column]
        .parse()
        .unwrap_or_else(|_| panic!("{column} is {:?}", row[column]))
}

pub fn signal(pid: i32, signal: Signal) {
    kill(Pid::from_raw(pid), signal).unwrap();
}

pub fn expect_gone(pids: &[i32]) {
    // A zombie has ended, whenever its parent gets round to it.
    let alive = |pid: &i32| {
        fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
    };
    eventually("the agents end", || (!pids.iter().any(alive)).then_some(()));
}

#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(
            start.elapsed() < Duration::from_secs(180),
            "gave up waiting until {what}"
        );
        thread::sleep(Duration::from_millis(5));
    }
}

/// Runs another program to its successful end, and returns its output.
#[track_caller]
pub fn tool(program: impl AsRef<Path>, arguments: &[&str]) -> String {
    let program = program.as_ref();
    let output = Command::new(program)
        .args(arguments)
        .output()
        .unwrap_or_else(|error| panic!("{}: {error}; scripts/test installs it", program.display()));
    assert!(
        output.status.success(),
        "{} {arguments:?}: {}",
        program.display(),
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// Runs a script that lies beside the tests of `cli`, and prints JSON.
#[track_caller]
pub fn python(script: &str, arguments: &[&str]) -> serde_json::Value {
    let path = format!("{PROJECT}/orchestrator/tests/cli/{script}");
    serde_json::from_str(&tool(PYTHON, &[&[path.as_str()], arguments].concat())).unwrap()
}
