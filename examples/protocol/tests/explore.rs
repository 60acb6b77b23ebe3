//! Searches simulated hostile networks for a run that breaks the protocol.

use std::process::Command;

#[test]
fn no_schedule_breaks_the_protocol() {
    let status = Command::new(env!("CARGO_BIN_EXE_netlr-bench"))
        .args(["explore", "--seeds", "200"])
        .args(["--protocol", "my-protocol"])
        .status()
        .unwrap();
    assert!(status.success());
}
