//! Pins a packet thread to a core, and measures how long the thread waits for a core.

use std::fs;

use anyhow::{Context, Result};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;

/// Pins the calling thread to `cpu`. Call this after starting other threads and processes, because
/// later ones inherit the core.
pub(crate) fn pin(cpu: Option<usize>) -> Result<()> {
    let Some(cpu) = cpu else { return Ok(()) };
    let mut set = CpuSet::new();
    set.set(cpu)
        .and_then(|()| sched_setaffinity(Pid::from_raw(0), &set))
        .with_context(|| {
            format!("cannot run on CPU {cpu}; correct this host's `cpus` in the testbed file")
        })
}

/// Returns the microseconds for which the calling thread could have run but had no core, or 0 if
/// the kernel does not count them.
pub(crate) fn waited_us() -> u64 {
    let statistics = fs::read_to_string("/proc/thread-self/schedstat").unwrap_or_default();
    let nanos = statistics
        .split(' ')
        .nth(1)
        .and_then(|field| field.parse::<u64>().ok());
    nanos.unwrap_or_default() / 1000
}
