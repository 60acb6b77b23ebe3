//! Records the commit that the binary is built from, for each result's manifest.

use std::process::Command;

fn git(arguments: &[&str]) -> Option<String> {
    let output = Command::new("git")
        .args(arguments)
        .output()
        .ok()
        .filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn main() {
    // A copy of the source inside someone else's repository must not take that one's commit.
    let files = git(&["ls-files"]).filter(|files| files.lines().any(|file| file == "Cargo.toml"));
    let commit = files.as_ref().and_then(|_| {
        git(&[
            "describe",
            "--always",
            "--dirty",
            "--abbrev=12",
            "--exclude=*",
        ])
    });
    println!(
        "cargo::rustc-env=NETLR_COMMIT={}",
        commit.as_deref().unwrap_or("unknown")
    );

    // The built-in experiments and the template are compiled in, and any edit to the source makes the commit dirty.
    println!("cargo::rerun-if-changed=experiments");
    println!("cargo::rerun-if-changed=examples");
    let log = git(&["rev-parse", "--git-path", "logs/HEAD"]);
    let sources = files
        .iter()
        .flat_map(|files| files.lines())
        .filter(|file| file.contains("/src/") || file.ends_with(".p4"));
    for path in sources
        .chain(log.as_deref())
        .filter(|path| std::path::Path::new(path).exists())
    {
        println!("cargo::rerun-if-changed={path}");
    }
}
