//! Finding experiments: files, folders, and those built in.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use include_dir::{Dir, File, include_dir};
use netlr_plan::Document;

static BUILT_IN: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/experiments");

/// Holds example testbed files, which are no experiments.
const TESTBEDS: &str = "testbeds";

/// By name.
pub fn built_in() -> Vec<(String, &'static str)> {
    let folders = BUILT_IN.dirs().filter(|folder| folder.path() != Path::new(TESTBEDS));
    let files = BUILT_IN.files().chain(folders.flat_map(Dir::files)).filter(|file| is_yaml(file.path()));
    let entry = |file: &'static File<'_>| {
        Some((file.path().with_extension("").to_str()?.to_owned(), file.contents_utf8()?))
    };
    let mut all: Vec<_> = files.filter_map(entry).collect();
    all.sort();
    all
}

fn is_yaml(path: &Path) -> bool {
    path.extension().is_some_and(|extension| {
        extension.eq_ignore_ascii_case("yaml") || extension.eq_ignore_ascii_case("yml")
    })
}

/// A path wins over a built-in name.
pub fn find(name: &str) -> Result<Vec<Document>> {
    let path = Path::new(name);
    if path.exists() && !path.is_dir() {
        return Ok(vec![Document::read(path)?]);
    }
    let files = if path.is_dir() { yaml_files(path)? } else { Vec::new() };
    if !files.is_empty() {
        return files.iter().map(|file| Ok(Document::read(file)?)).collect();
    }
    let all = built_in();
    let matching: Vec<_> =
        all.iter().filter(|(known, _)| Path::new(known).starts_with(name) && !name.is_empty()).collect();
    match matching[..] {
        [] if path.is_dir() => bail!("{name}: this folder has no .yaml file"),
        [] if is_yaml(path) => bail!("{name}: no such file"),
        [] => bail!(
            "{name}: no such file, and {}",
            netlr_plan::unknown("built-in experiment", name, all.iter().map(|(known, _)| &**known))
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
    let mut files: Vec<PathBuf> =
        entries.iter().map(fs::DirEntry::path).filter(|path| is_yaml(path)).collect();
    files.sort();
    Ok(files)
}
