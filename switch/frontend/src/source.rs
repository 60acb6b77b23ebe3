//! Source files, and where `#include` finds them.

use std::path::{Path, PathBuf};
use std::{io, slice};

use serde::{Deserialize, Serialize};

const ARCHITECTURE: [(&str, &str); 2] = [
    ("core.p4", include_str!("../include/core.p4")),
    ("tna.p4", include_str!("../include/tna.p4")),
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceFile {
    pub name: String,
    pub text: String,
}

impl SourceFile {
    pub fn read(path: &Path) -> io::Result<Self> {
        Ok(Self {
            name: path.display().to_string(),
            text: netlr_text::read(path)?,
        })
    }
}

/// The equivalent of a compiler's `-I` and `-D` flags.
#[derive(Clone, Debug, Default)]
pub struct Search {
    pub include_dirs: Vec<PathBuf>,
    pub defines: Vec<(String, String)>,
    /// Files that an `#include` finds by name when no directory has them.
    pub fallback: Vec<SourceFile>,
}

impl Search {
    /// Looks for a file beside `includer`, then in the include directories, then among the
    /// fallbacks.
    fn find(&self, name: &str, includer: &Path) -> io::Result<Option<SourceFile>> {
        // A file that did not come from disk has no directory to search.
        let beside = if includer.is_file() {
            includer.parent()
        } else {
            None
        };
        let include_dirs = self.include_dirs.iter().map(PathBuf::as_path);
        for folder in beside.into_iter().chain(include_dirs) {
            let path = folder.join(name);
            if path.is_file() {
                return SourceFile::read(&path).map(Some);
            }
        }
        Ok(self.fallback.iter().find(|file| file.name == name).cloned())
    }
}

/// A program with every file that it includes, in the order of inclusion.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    pub root: SourceFile,
    pub includes: Vec<SourceFile>,
    pub defines: Vec<(String, String)>,
}

/// Where included files come from: the file system, or a [`Bundle`]'s files in their order.
pub(crate) enum Loader<'a> {
    Search(&'a Search),
    Replay(slice::Iter<'a, SourceFile>),
}

/// The files of one compilation. A file's index is its id, and the root is 0.
pub(crate) struct Sources<'a> {
    pub files: Vec<SourceFile>,
    included: Vec<usize>,
    loader: Loader<'a>,
}

impl<'a> Sources<'a> {
    pub fn new(root: SourceFile, loader: Loader<'a>) -> Self {
        Self {
            files: vec![root],
            included: Vec::new(),
            loader,
        }
    }

    pub fn add(&mut self, name: &str, text: &str) -> usize {
        self.files.push(SourceFile {
            name: name.into(),
            text: text.into(),
        });
        self.files.len() - 1
    }

    /// Loads a file that the file `from` includes, and returns its id if it is found. The
    /// architecture's files are always our own, even with an SDE on the include path.
    pub fn include(&mut self, name: &str, from: usize) -> io::Result<Option<usize>> {
        if let Some((name, text)) = ARCHITECTURE.iter().find(|(known, _)| *known == name) {
            return Ok(Some(self.add(name, text)));
        }
        let file = match &mut self.loader {
            Loader::Replay(files) => files.next().cloned(),
            Loader::Search(search) => search.find(name, Path::new(&self.files[from].name))?,
        };
        let Some(file) = file else {
            return Ok(None);
        };
        let id = self.files.len();
        self.files.push(file);
        self.included.push(id);
        Ok(Some(id))
    }

    pub fn into_bundle(self, defines: &[(String, String)]) -> Bundle {
        Bundle {
            root: self.files[0].clone(),
            includes: self
                .included
                .iter()
                .map(|&id| self.files[id].clone())
                .collect(),
            defines: defines.to_vec(),
        }
    }
}
