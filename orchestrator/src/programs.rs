//! Compiles the P4 programs of a run, once each, before anything starts.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use netlr_api::SwitchSpec;
use netlr_model::{Fabric, Setup, compile_program, source};
use netlr_p4::{Bundle, Search, SourceFile, ir};
use netlr_plan::Settings;
use netlr_report::ProgramRecord;
use sha2::{Digest, Sha256};

use crate::progress::say;
use crate::registry;

pub struct Program {
    pub code: Arc<ir::Program>,
    pub bundle: Bundle,
}

impl Program {
    /// Returns the program's files for a compiler on another machine, the root first. Each file gets
    /// a name without folders, and the `#include` lines are rewritten to match.
    pub fn flat_files(&self) -> Vec<SourceFile> {
        let files: Vec<&SourceFile> = self.files().collect();
        let name = |index: usize| format!("{index}-{}.p4", stem(&files[index].name));
        let mut flat = Vec::new();
        for (index, file) in files.iter().enumerate() {
            let mut text = String::new();
            for line in file.text.lines() {
                match included_file(line, file, &files) {
                    Some(other) => text += &format!("#include \"{}\"\n", name(other)),
                    None => text += &format!("{line}\n"),
                }
            }
            flat.push(SourceFile {
                name: name(index),
                text,
            });
        }
        flat
    }

    fn files(&self) -> impl Iterator<Item = &SourceFile> {
        std::iter::once(&self.bundle.root).chain(&self.bundle.includes)
    }

    /// Returns the name under which the program is installed in a Tofino's SDE. The name changes
    /// with the source, so a build can be reused.
    pub fn installed_name(&self) -> String {
        format!(
            "bench_{}_{}",
            stem(&self.bundle.root.name),
            &self.record().sha256[..12]
        )
    }

    pub fn record(&self) -> ProgramRecord {
        let text: String = self.files().map(|file| file.text.as_str()).collect();
        ProgramRecord {
            name: self.bundle.root.name.clone(),
            sha256: sha256(text.as_bytes()),
            warnings: self.code.warnings.clone(),
        }
    }
}

/// If `line` of the file `from` includes one of `files`, returns that file's index.
fn included_file(line: &str, from: &SourceFile, files: &[&SourceFile]) -> Option<usize> {
    let directive = line.trim().strip_prefix('#')?.trim();
    let argument = directive.strip_prefix("include")?;
    let spelled = argument.split(['"', '<', '>']).nth(1)?;
    let index_of = |path: &Path| files.iter().position(|file| Path::new(&file.name) == path);
    let beside = Path::new(&from.name).with_file_name(spelled);
    index_of(&beside).or_else(|| index_of(Path::new(spelled)))
}

/// Returns a short identifier made from a file's name.
fn stem(path: &str) -> String {
    let stem = Path::new(path)
        .file_stem()
        .unwrap_or_default()
        .to_string_lossy();
    stem.chars()
        .take(24)
        .map(|letter| {
            if letter.is_ascii_alphanumeric() {
                letter
            } else {
                '_'
            }
        })
        .collect()
}

pub fn read(path: &Path) -> Result<SourceFile> {
    SourceFile::read(path).with_context(|| path.display().to_string())
}

pub fn sha256(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

/// Where a switch's program comes from.
#[derive(Clone, Copy)]
enum Origin<'a> {
    File(&'a Path),
    BuiltIn(&'static SwitchSpec),
}

impl Origin<'_> {
    /// Returns the origin of each switch's program.
    fn all(settings: &Settings) -> impl Iterator<Item = Origin<'_>> {
        (0..settings.switches()).map(|switch| {
            let only_forwards = switch > 0 && settings.replica_hosts() > 0;
            let mut file = settings.switch.programs.get(&switch);
            if file.is_none() && !only_forwards {
                file = settings.switch.program.as_ref();
            }
            match file {
                Some(path) => Origin::File(path),
                None if only_forwards => Origin::BuiltIn(&SwitchSpec::DEFAULT),
                None => Origin::BuiltIn(&settings.protocol().switch),
            }
        })
    }

    fn name(self) -> String {
        match self {
            Origin::File(path) => path.display().to_string(),
            Origin::BuiltIn(spec) => {
                format!(
                    "the built-in {}",
                    spec.program.map_or("", |program| program.name)
                )
            }
        }
    }

    /// Two protocols may give different programs the same name, so the text counts too.
    fn key(self) -> ProgramKey {
        let text = match self {
            Origin::File(_) => None,
            Origin::BuiltIn(spec) => spec.program.map(|program| program.text),
        };
        (self.name(), text)
    }

    fn compile(self) -> Result<Program> {
        let search = Search::default();
        let (code, bundle) = match self {
            Origin::File(path) => {
                compile_program(read(path)?, search, registry::protocols().includes())?
            }
            Origin::BuiltIn(spec) => {
                let program = spec
                    .program
                    .context("the protocol needs `switch.program`")?;
                compile_program(source(&program), search, spec.includes)?
            }
        };
        Ok(Program { code, bundle })
    }
}

pub fn code(programs: &[&Program]) -> Vec<Arc<ir::Program>> {
    programs
        .iter()
        .map(|program| program.code.clone())
        .collect()
}

type ProgramKey = (String, Option<&'static str>);

pub struct Programs(BTreeMap<ProgramKey, Program>);

impl Programs {
    /// Compiles the programs of these trials. Also lets each protocol's controller fill the tables
    /// once, to check that the programs have all that the controller needs.
    pub fn compile<'a>(trials: impl IntoIterator<Item = &'a Settings>) -> Result<Self> {
        let mut programs = Self(BTreeMap::new());
        let mut tried = HashSet::new();
        for settings in trials {
            for origin in Origin::all(settings) {
                if let Entry::Vacant(vacant) = programs.0.entry(origin.key()) {
                    vacant.insert(origin.compile()?);
                }
            }
            let mut names: Vec<String> = Origin::all(settings).map(Origin::name).collect();
            let combination = (
                names.clone(),
                &settings.protocol,
                settings.replicas,
                settings.clients,
            );
            if tried.insert(combination) {
                names.dedup();
                Fabric::new(
                    &Setup::new(settings.clone(), 0),
                    &code(&programs.of(settings)),
                    0,
                )
                .with_context(|| {
                    format!(
                        "{} lacks what the controller of `{}` needs",
                        names.join(" or "),
                        settings.protocol
                    )
                })?;
            }
        }
        Ok(programs)
    }

    /// Returns the program of each switch of a trial.
    pub fn of(&self, settings: &Settings) -> Vec<&Program> {
        Origin::all(settings)
            .map(|origin| &self.0[&origin.key()])
            .collect()
    }

    pub fn all(&self) -> impl Iterator<Item = &Program> {
        self.0.values()
    }

    /// Returns a warning for each program that cannot work on a Tofino.
    pub fn warnings(&self) -> Vec<String> {
        self.all()
            .filter_map(|program| program.record().tofino_warning())
            .collect()
    }

    /// Prints the warnings on standard error.
    pub fn warn(&self) {
        for warning in self.warnings() {
            say(&format!("warning: {warning}"));
        }
    }
}
