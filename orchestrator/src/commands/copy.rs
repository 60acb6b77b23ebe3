//! The `copy` and `completions` commands.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use anyhow::{Context, anyhow};
use clap::CommandFactory;
use clap_complete::Shell;

use crate::catalogue;
use crate::cli::Cli;
use crate::results::print;
use crate::status::{Fatal, Status};

pub fn copy(name: &str, directory: &Path) -> Result<Status, Fatal> {
    let mut files = Vec::new();
    for (path, text) in catalogue::files_of(name)? {
        let path = directory.join(path);
        // Programs share their includes, so an unedited copy of a file may exist already.
        match fs::read(&path) {
            Ok(existing) if existing == text.as_bytes() => {}
            Ok(_) => {
                let path = path.display();
                return Err(anyhow!(
                    "{path} exists and differs, and is never overwritten; name another folder"
                )
                .into());
            }
            Err(_) => files.push((path, text)),
        }
    }
    if files.is_empty() {
        print(&format!(
            "{} has it already, unchanged\n",
            directory.display()
        ));
    }
    for (path, text) in files {
        fs::create_dir_all(path.parent().unwrap_or(directory))
            .and_then(|()| File::create_new(&path)?.write_all(text.as_bytes()))
            .with_context(|| format!("cannot write {}", path.display()))?;
        print(&format!("Wrote {}\n", path.display()));
    }
    Ok(Status::Success)
}

pub fn completions(shell: Shell) -> Result<Status, Fatal> {
    // Leave out the hidden commands, which the generator would otherwise offer.
    let all = Cli::command();
    let shown = all
        .get_subcommands()
        .filter(|command| !command.is_hide_set())
        .cloned();
    let mut command = clap::Command::new(env!("CARGO_PKG_NAME"))
        .version(crate::version::VERSION)
        .subcommands(shown);
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, env!("CARGO_PKG_NAME"), &mut script);
    // The generator's bash script spells a name with a hyphen in two ways, and then completes no
    // flag.
    print(&String::from_utf8_lossy(&script).replace("netlr__subcmd__bench", "netlr__bench"));
    Ok(Status::Success)
}
