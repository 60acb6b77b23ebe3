//! The interface that each kind of database implements, and the checks that a host can run one.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail};
use netlr_api::Key;
use netlr_plan::Workload;

use super::server::{Folder, Server};

pub(super) enum Call {
    Get(Key),
    Set(Key, Vec<u8>),
}

/// A connection to one kind of server.
pub(super) trait Driver {
    /// Inserts keys that the database does not have yet.
    fn load(&mut self, items: &[(Key, Vec<u8>)]) -> Result<()>;

    /// Called for all keys after loading, a range at a time, so that the server can finish any work
    /// that it deferred.
    fn warm_up(&mut self, _: &[Key]) -> Result<()> {
        Ok(())
    }

    /// Makes the calls, with the same effect as if they ran in order. Returns the values that were
    /// read, and the number of round trips.
    fn call(&mut self, calls: &[Call]) -> Result<(Vec<Vec<u8>>, u64)>;
}

/// Starts a server in a folder and connects to it. The number is the MiB that the keys will take.
type Start = fn(&Folder, u64) -> Result<(Server, Box<dyn Driver>)>;

/// One kind of database server.
pub(crate) struct Engine {
    pub name: &'static str,
    /// The value of `replica.store` that selects this engine.
    pub(super) store: &'static str,
    /// The names of the server's executable. The first that the host has is used.
    pub(super) programs: &'static [&'static str],
    /// The packages to install, for an error message.
    pub(super) packages: &'static str,
    /// The approximate memory that a key takes, apart from its value.
    pub(super) key_bytes: u64,
    pub(super) start: Start,
}

impl Engine {
    /// Estimates the memory that one server needs for the workload's keys.
    pub(super) fn mebibytes(&self, workload: &Workload) -> u64 {
        // An allocator rounds a value up by as much as a quarter.
        let value_bytes = workload.value_size.min.midpoint(workload.value_size.max) as u64 * 5 / 4;
        (u64::from(workload.keys) * (value_bytes + self.key_bytes)) >> 20
    }

    /// Fails if the host lacks the memory for `replicas` servers. A server keeps every key in
    /// memory, and a host that swaps or kills processes gives no usable result.
    pub fn check_memory(&self, workload: &Workload, replicas: usize) -> Result<()> {
        let needed = self.mebibytes(workload) * replicas as u64;
        let meminfo = fs::read_to_string("/proc/meminfo").unwrap_or_default();
        let available = meminfo
            .split_once("MemAvailable:")
            .and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<u64>().ok());
        match available
            .map(|kibibytes| kibibytes >> 10)
            .filter(|available| *available < needed)
        {
            Some(available) => bail!(
                "{} would need about {needed} MiB for {replicas} {}, and this host has {available}; lower \
                 `workload.keys`, or use `replica.store: memory`",
                self.name,
                if replicas == 1 { "replica" } else { "replicas" }
            ),
            None => Ok(()),
        }
    }

    /// Finds the server's executable. The `sbin` beside each folder of `PATH` is searched too,
    /// because Debian puts servers there, and a login's `PATH` often lacks it.
    fn program(&self) -> Result<PathBuf> {
        let path = env::var_os("PATH").unwrap_or_default();
        let folders = || {
            env::split_paths(&path).flat_map(|folder| {
                let sbin = folder.with_file_name("sbin");
                [folder, sbin]
            })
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

    /// Starts this engine's server in `folder`, and connects to it. See [`Server::start`].
    pub(super) fn serve<T>(
        &self,
        folder: &Folder,
        arguments: &[&str],
        connect: impl Fn(&Path) -> Result<T>,
    ) -> Result<(Server, T)> {
        Server::start(self.name, &self.program()?, folder, arguments, connect)
    }
}
