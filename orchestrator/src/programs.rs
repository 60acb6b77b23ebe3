//! The P4 programs of a run, compiled once each before anything starts.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use netlr_model::{Fabric, Setup, compile_program, source};
use netlr_p4::{Bundle, Search, SourceFile, ir};
use netlr_plan::{Experiment, Settings};
use netlr_report::ProgramRecord;
use sha2::{Digest, Sha256};

pub struct Program {
    pub code: Arc<ir::Program>,
    pub bundle: Bundle,
}

impl Program {
    pub fn compile(settings: &Settings) -> Result<Self> {
        let root = match &settings.switch.program {
            Some(path) => read(path)?,
            None => source(&settings.protocol().program.context("the protocol needs `switch.program`")?),
        };
        let (code, bundle) = compile_program(root, Search::default())?;
        Ok(Self { code, bundle })
    }

    /// Its files under plain names that include each other, for a compiler on another machine. The
    /// root is the first.
    pub fn flat_files(&self) -> Vec<SourceFile> {
        let files: Vec<&SourceFile> = [&self.bundle.root].into_iter().chain(&self.bundle.includes).collect();
        let name = |index: usize| format!("{index}-{}.p4", stem(&files[index].name));
        let included = |line: &str, from: &SourceFile| {
            let spelled = line
                .trim()
                .strip_prefix('#')?
                .trim()
                .strip_prefix("include")?
                .split(['"', '<', '>'])
                .nth(1)?;
            let beside = Path::new(&from.name).with_file_name(spelled);
            [&beside, Path::new(spelled)]
                .into_iter()
                .find_map(|path| files.iter().position(|file| Path::new(&file.name) == path))
        };
        let flatten = |(index, file): (usize, &&SourceFile)| {
            let line = |line: &str| {
                included(line, file)
                    .map_or(format!("{line}\n"), |other| format!("#include \"{}\"\n", name(other)))
            };
            SourceFile { name: name(index), text: file.text.lines().map(line).collect() }
        };
        files.iter().enumerate().map(flatten).collect()
    }

    /// What an SDE knows it by. It changes with the source, so a build can be kept.
    pub fn installed_name(&self) -> String {
        format!("bench_{}_{}", stem(&self.bundle.root.name), &self.record().sha256[..12])
    }

    pub fn record(&self) -> ProgramRecord {
        let files = [&self.bundle.root].into_iter().chain(&self.bundle.includes);
        let text: String = files.map(|file| file.text.as_str()).collect();
        ProgramRecord { name: self.bundle.root.name.clone(), sha256: sha256(text.as_bytes()) }
    }
}

fn stem(path: &str) -> String {
    let stem = Path::new(path).file_stem().unwrap_or_default().to_string_lossy();
    stem.chars().take(24).map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '_' }).collect()
}

pub fn read(path: &Path) -> Result<SourceFile> {
    Ok(SourceFile { name: path.display().to_string(), text: netlr_plan::text::read(path)? })
}

pub fn sha256(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

pub struct Programs(BTreeMap<String, Program>);

impl Programs {
    /// Also lets each protocol's controller fill the tables, which shows that it knows the program.
    pub fn compile(experiment: &Experiment) -> Result<Self> {
        let (mut programs, mut tried) = (BTreeMap::new(), HashSet::new());
        for settings in experiment.trials.iter().map(|trial| &trial.settings) {
            let name = name(settings);
            if !programs.contains_key(&name) {
                programs.insert(name.clone(), Program::compile(settings)?);
            }
            if tried.insert((name.clone(), &settings.protocol, settings.replicas, settings.clients)) {
                Fabric::new(&Setup::new(settings.clone(), 0), programs[&name].code.clone(), 0).with_context(
                    || format!("{name} lacks what the controller of `{}` needs", settings.protocol),
                )?;
            }
        }
        Ok(Self(programs))
    }

    pub fn of(&self, settings: &Settings) -> &Program {
        &self.0[&name(settings)]
    }

    pub fn all(&self) -> impl Iterator<Item = &Program> {
        self.0.values()
    }
}

fn name(settings: &Settings) -> String {
    match &settings.switch.program {
        Some(path) => path.display().to_string(),
        None => format!("the built-in {}", settings.protocol().program.map_or("", |program| program.name)),
    }
}
