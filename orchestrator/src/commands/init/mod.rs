//! The `init` and `schema` commands.

mod testbed;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use netlr_plan::schema;

use crate::cli::{FileKind, Init};
use crate::registry;
use crate::results::print;
use crate::status::{Fatal, Status};

impl FileKind {
    fn name(self) -> &'static str {
        match self {
            FileKind::Experiment => "experiment",
            FileKind::Testbed => "testbed",
        }
    }

    fn schema(self) -> String {
        let schema = match self {
            FileKind::Experiment => schema::experiment(registry::protocols()),
            FileKind::Testbed => schema::testbed(),
        };
        format!("{schema:#}\n")
    }
}

pub fn print_schema(kind: FileKind) -> Result<Status, Fatal> {
    print(&kind.schema());
    Ok(Status::Success)
}

pub fn init(arguments: &Init) -> Result<Status, Fatal> {
    let kind = if arguments.hosts.is_empty() {
        FileKind::Experiment
    } else {
        FileKind::Testbed
    };
    let path = arguments
        .file
        .clone()
        .unwrap_or_else(|| PathBuf::from(format!("{}.yaml", kind.name())));
    if path.exists() {
        return Err(anyhow!(
            "{} exists, and is never overwritten; name another file",
            path.display()
        )
        .into());
    }
    let (text, next) = match kind {
        FileKind::Experiment => (include_str!("experiment.yaml").into(), "run"),
        FileKind::Testbed => (testbed::generate(arguments)?, "doctor --testbed"),
    };
    // The schema file is hidden, so that the folder still runs as a set of experiments. It may be
    // overwritten, because we generate it.
    let schema = format!(".netlr-{}.schema.json", kind.name());
    fs::create_dir_all(path.parent().unwrap_or(Path::new("")))
        .and_then(|()| fs::write(path.with_file_name(&schema), kind.schema()))
        .and_then(|()| File::create_new(&path))
        .and_then(|mut file| write!(file, "# yaml-language-server: $schema=./{schema}\n{text}"))
        .with_context(|| format!("cannot write {}", path.display()))?;
    let quoted = shlex::try_quote(&path.to_string_lossy())?.into_owned();
    print(&format!(
        "Wrote {}. Next: {} {next} {quoted}\n",
        path.display(),
        registry::program_name()
    ));
    Ok(Status::Success)
}
