//! How an agent's process ended, and whether that shows a bug or a broken testbed.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use nix::sys::signal::Signal;
use serde::{Deserialize, Serialize};

/// The status of an agent that met an error, such as a port that is taken.
pub(crate) const FAILED: i32 = 3;
/// The status of an agent that panicked. Rust's runtime uses the same.
pub(crate) const PANICKED: i32 = 101;
/// The signals that a program's own bugs raise. `SIGKILL` and `SIGTERM` come from outside.
const CRASH_SIGNALS: [Signal; 5] = [
    Signal::SIGABRT,
    Signal::SIGSEGV,
    Signal::SIGILL,
    Signal::SIGBUS,
    Signal::SIGFPE,
];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exit {
    /// A description such as `exit status: 3`.
    pub description: String,
    /// Whether the process panicked or aborted.
    pub is_crash: bool,
}

impl Exit {
    /// Returns an exit for which there is only a description, and no status.
    pub fn described(description: impl Into<String>) -> Self {
        Self {
            description: description.into(),
            is_crash: false,
        }
    }
}

impl From<io::Result<ExitStatus>> for Exit {
    fn from(waited: io::Result<ExitStatus>) -> Self {
        let status = match waited {
            Ok(status) => status,
            Err(error) => return Self::described(error.to_string()),
        };
        let aborted = CRASH_SIGNALS
            .iter()
            .any(|signal| status.signal() == Some(*signal as i32));
        Self {
            description: status.to_string(),
            is_crash: aborted || status.code() == Some(PANICKED),
        }
    }
}

#[test]
fn only_a_panic_or_an_abort_is_a_crash() {
    let is_crash = |raw: i32| Exit::from(Ok(ExitStatus::from_raw(raw))).is_crash;
    assert!(is_crash(PANICKED << 8));
    assert!(is_crash(Signal::SIGABRT as i32));
    assert!(!is_crash(FAILED << 8));
    assert!(!is_crash(Signal::SIGKILL as i32));
}
