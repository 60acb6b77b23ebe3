//! Undoing something however this process ends, even by `kill -9`.

use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::unistd::geteuid;

const DONE: &str = "changed";

/// A shell that waits for its input to close, and then runs a script. Dropping it waits for that.
pub(crate) struct Guard(Child);

/// What a shell command needs before it to run as root.
pub(crate) fn sudo() -> &'static str {
    if geteuid().is_root() { "" } else { "sudo -n " }
}

impl Guard {
    pub fn new(script: &str) -> io::Result<Self> {
        Self::around(":", script)
    }

    /// One shell runs both, so that `undo` cannot overtake `change` if this process ends meanwhile.
    /// If `change` fails, it is undone, and the error is what it printed.
    pub fn around(change: &str, undo: &str) -> io::Result<Self> {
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
        guard
            .0
            .stdout
            .take()
            .map(|mut output| output.read_to_string(&mut printed))
            .transpose()?;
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
        let guard = Guard::around(&make, &remove).unwrap();
        assert!(file.exists());
        drop(guard);
        assert!(!file.exists());
        let error = Guard::around(&format!("{make}; echo no >&2; false"), &remove)
            .err()
            .unwrap();
        assert!(error.to_string() == "no" && !file.exists());
    }
}
