//! Undoing something however this process ends, even by `kill -9`.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::unistd::geteuid;

/// A shell that waits for its input to close, and then runs a script. Dropping it waits for that.
pub(crate) struct Guard(Child);

/// What a shell command needs before it to run as root.
pub(crate) fn sudo() -> &'static str {
    if geteuid().is_root() { "" } else { "sudo -n " }
}

impl Guard {
    pub fn new(script: &str) -> io::Result<Self> {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("read -r _; {script}")]).process_group(0);
        shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().map(Self)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}
