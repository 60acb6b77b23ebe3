//! Undoes a change to the host however this process ends, even by `kill -9`.

use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::unistd::geteuid;

/// The word that the shell prints when its change has succeeded.
const DONE: &str = "changed";

/// A shell that runs a clean-up script when its standard input closes. That happens when this
/// process ends, or when the guard is dropped. Dropping the guard also waits for the script.
pub(crate) struct Guard(Child);

/// Returns the prefix that makes a shell command run as root.
pub(crate) fn sudo() -> &'static str {
    if geteuid().is_root() { "" } else { "sudo -n " }
}

impl Guard {
    /// Returns a guard that only runs the clean-up `script`.
    pub fn new(script: &str) -> io::Result<Self> {
        Self::apply(":", script)
    }

    /// Runs the script `change`, and returns a guard that runs `undo`. One shell runs both, so that
    /// `undo` cannot overtake `change` if this process ends meanwhile. If `change` fails, `undo`
    /// runs at once, and the error holds the output of `change`.
    pub fn apply(change: &str, undo: &str) -> io::Result<Self> {
        let script = format!(
            "trap '' PIPE; {{ {change}\n}} 2>&1 && echo {DONE}; exec >/dev/null; read -r _; {undo}"
        );
        let mut shell = Command::new("sh");
        shell.args(["-c", &script]).process_group(0);
        let mut guard = Self(
            shell
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()?,
        );
        let mut printed = String::new();
        if let Some(mut output) = guard.0.stdout.take() {
            output.read_to_string(&mut printed)?;
        }
        if printed.trim().ends_with(DONE) {
            Ok(guard)
        } else {
            Err(io::Error::other(printed.trim()))
        }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_is_undone_whether_it_works_or_fails() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("made");
        let [make, remove] =
            ["touch", "rm"].map(|command| format!("{command} '{}'", file.display()));
        let guard = Guard::apply(&make, &remove).unwrap();
        assert!(file.exists());
        drop(guard);
        assert!(!file.exists());
        let error = Guard::apply(&format!("{make}; echo no >&2; false"), &remove)
            .err()
            .unwrap();
        assert!(error.to_string() == "no" && !file.exists());
    }
}
