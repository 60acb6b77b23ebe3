//! Finds experiments in files and folders, and lists the built-in experiments, programs and
//! testbeds.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use include_dir::{Dir, File, include_dir};
use netlr_api::Program;
use netlr_api::driver::STANDARD_INCLUDES;
use netlr_plan::Document;

use crate::registry;

static BUILT_IN: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/experiments");

/// The built-in folder of example testbed files, which are not experiments.
const TESTBEDS: &str = "testbeds";

/// Returns the name and the text of each built-in experiment, sorted by name.
pub fn built_in() -> Vec<(String, &'static str)> {
    documents()
        .into_iter()
        .filter(|(name, _)| !Path::new(name).starts_with(TESTBEDS))
        .collect()
}

/// Returns the names of the built-in P4 programs and example testbeds.
pub fn programs_and_testbeds() -> Vec<String> {
    let programs: BTreeSet<String> = programs().map(|program| program.name.into()).collect();
    let testbeds = documents().into_iter().map(|(name, _)| name);
    programs
        .into_iter()
        .chain(testbeds.filter(|name| Path::new(name).starts_with(TESTBEDS)))
        .collect()
}

fn programs() -> impl Iterator<Item = &'static Program> {
    // In reverse, so that an added protocol's program hides a built-in one of the same name.
    let protocols = registry::protocols().0.iter().rev();
    protocols.filter_map(|protocol| protocol.switch.program.as_ref())
}

/// Returns the built-in files that `name` refers to, each with the path that a copy of it gets.
pub fn files_of(name: &str) -> Result<Vec<(PathBuf, &'static str)>> {
    if let Some(program) = programs().find(|program| program.name == name) {
        let files = with_includes(program).into_iter();
        return Ok(files.map(|file| (file.name.into(), file.text)).collect());
    }
    let all = documents();
    let wanted = Path::new(name.trim_end_matches(".yaml"));
    let mut files = Vec::new();
    for (known, text) in &all {
        let known = Path::new(known);
        if known.starts_with(wanted)
            && let Some(parent) = wanted.parent()
            && let Ok(path) = known.strip_prefix(parent)
        {
            files.push((path.with_extension("yaml"), *text));
        }
    }
    let names = all
        .iter()
        .map(|(known, _)| &**known)
        .chain(programs().map(|program| program.name));
    ensure!(
        !files.is_empty(),
        netlr_plan::unknown("built-in", name, names)
    );
    Ok(files)
}

/// Returns `program`, followed by the built-in files that it includes, directly or indirectly.
fn with_includes(program: &'static Program) -> Vec<&'static Program> {
    let mut files = vec![program];
    let includes = STANDARD_INCLUDES
        .iter()
        .chain(registry::protocols().includes());
    while let Some(next) = includes.clone().find(|include| is_missing(include, &files)) {
        files.push(next);
    }
    files
}

/// Returns whether one of `files` includes `include`, which is not among them.
fn is_missing(include: &Program, files: &[&Program]) -> bool {
    let line = format!("#include \"{}\"", include.name);
    files.iter().any(|file| file.text.contains(&line))
        && files.iter().all(|file| file.name != include.name)
}

/// Returns the name and the text of each built-in or added YAML file, sorted by name.
fn documents() -> Vec<(String, &'static str)> {
    let files = BUILT_IN
        .files()
        .chain(BUILT_IN.dirs().flat_map(Dir::files))
        .filter(|file| is_yaml(file.path()));
    let entry = |file: &'static File<'_>| {
        Some((
            file.path().with_extension("").to_str()?.to_owned(),
            file.contents_utf8()?,
        ))
    };
    let added = registry::added_experiments()
        .iter()
        .map(|(name, text)| ((*name).to_owned(), *text));
    let by_name: BTreeMap<_, _> = files.filter_map(entry).chain(added).collect();
    by_name.into_iter().collect()
}

fn is_yaml(path: &Path) -> bool {
    path.extension().is_some_and(|extension| {
        extension.eq_ignore_ascii_case("yaml") || extension.eq_ignore_ascii_case("yml")
    })
}

/// Returns the experiments that `name` refers to: a file, the files of a folder, or built-in
/// experiments. An existing path takes precedence over a built-in name.
pub fn find(name: &str) -> Result<Vec<Document>> {
    let path = Path::new(name);
    if path.exists() && !path.is_dir() {
        return Ok(vec![Document::read(path)?]);
    }
    let files = if path.is_dir() {
        yaml_files(path)?
    } else {
        Vec::new()
    };
    if !files.is_empty() {
        return files.iter().map(|file| Ok(Document::read(file)?)).collect();
    }
    let all = built_in();
    let matching: Vec<_> = all
        .iter()
        .filter(|(known, _)| Path::new(known).starts_with(name) && !name.is_empty())
        .collect();
    match matching[..] {
        [] if path.is_dir() => bail!("{name}: this folder has no .yaml file"),
        [] if is_yaml(path) => bail!("{name}: no such file"),
        [] if path.with_extension("yaml").is_file() => {
            bail!("{name}: no such file; did you mean `{name}.yaml`?")
        }
        [] => bail!(
            "{name}: no such file, and {}",
            netlr_plan::unknown(
                "built-in experiment",
                name,
                all.iter().map(|(known, _)| &**known)
            )
        ),
        _ => matching
            .iter()
            .map(|(known, text)| Ok(Document::parse(&format!("{known}.yaml"), text)?))
            .collect(),
    }
}

fn yaml_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    let mut files: Vec<PathBuf> = entries
        .iter()
        .map(fs::DirEntry::path)
        .filter(|path| is_yaml(path))
        .collect();
    files.sort();
    Ok(files)
}
