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

/// What a compiler's `-I` and `-D` flags say.
#[derive(Clone, Debug, Default)]
pub struct Search {
    pub include_dirs: Vec<PathBuf>,
    pub defines: Vec<(String, String)>,
    /// Files that an `#include` finds by name when no directory has them.
    pub fallback: Vec<SourceFile>,
}

/// A program with every file that it includes, in the order of inclusion.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    pub root: SourceFile,
    pub includes: Vec<SourceFile>,
    pub defines: Vec<(String, String)>,
}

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

    /// The architecture's files are always ours, even with an SDE on the include path.
    pub fn include(&mut self, name: &str, from: usize) -> io::Result<Option<usize>> {
        if let Some((name, text)) = ARCHITECTURE.iter().find(|(known, _)| *known == name) {
            return Ok(Some(self.add(name, text)));
        }
        let file = match &mut self.loader {
            Loader::Replay(files) => files.next().cloned(),
            Loader::Search(search) => {
                // A file that did not come from disk has no directory to search.
                let beside = Some(Path::new(&self.files[from].name))
                    .filter(|path| path.is_file())
                    .and_then(Path::parent);
                let folders = beside
                    .into_iter()
                    .chain(search.include_dirs.iter().map(PathBuf::as_path));
                match folders
                    .map(|folder| folder.join(name))
                    .find(|path| path.is_file())
                {
                    Some(path) => Some(SourceFile::read(&path)?),
                    None => search
                        .fallback
                        .iter()
                        .find(|file| file.name == name)
                        .cloned(),
                }
            }
        };
        Ok(file.map(|file| {
            self.included.push(self.files.len());
            self.files.push(file);
            self.files.len() - 1
        }))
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
