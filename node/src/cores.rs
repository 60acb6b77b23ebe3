//! Which core a packet thread runs on, and how long it waits for one.

use std::fs;

use anyhow::{Context, Result};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;

/// Pins the calling thread. Threads and processes that it starts later would share the core.
pub(crate) fn pin(cpu: Option<usize>) -> Result<()> {
    let Some(cpu) = cpu else { return Ok(()) };
    let mut set = CpuSet::new();
    set.set(cpu)
        .and_then(|()| sched_setaffinity(Pid::from_raw(0), &set))
        .with_context(|| {
            format!("cannot run on CPU {cpu}; mend this host's `cpus` in the testbed file")
        })
}

/// The microseconds for which the calling thread could have run and had no core. 0 if the kernel
/// does not count them.
pub(crate) fn waited_us() -> u64 {
    let statistics = fs::read_to_string("/proc/thread-self/schedstat").unwrap_or_default();
    statistics
        .split(' ')
        .nth(1)
        .and_then(|nanos| nanos.parse::<u64>().ok())
        .unwrap_or_default()
        / 1000
}
