//! Parses OpenSSH's configuration files.

use std::path::{Path, PathBuf};

use std::{env, fmt};

use anyhow::{Context, Result, ensure};
use nix::unistd::{User, gethostname, getuid};
use wildmatch::WildMatch;

const SYSTEM_FILE: &str = "/etc/ssh/ssh_config";
/// The deepest nesting of `Include`, as in OpenSSH. The limit stops a file that includes itself.
const MAX_DEPTH: usize = 16;

/// One line of a configuration file: a keyword and its arguments.
#[derive(Clone)]
pub struct Directive {
    /// The keyword, in the letter case that the file uses.
    keyword: String,
    pub words: Vec<String>,
    /// The arguments as one unsplit text, for a shell.
    pub text: String,
    /// The file and the line number.
    pub place: String,
}

impl Directive {
    pub fn is(&self, keyword: &str) -> bool {
        self.keyword.eq_ignore_ascii_case(keyword)
    }

    pub fn value(&self) -> &str {
        &self.words[0]
    }

    pub fn is_off(&self) -> bool {
        ["no", "none", "false"]
            .iter()
            .any(|word| word.eq_ignore_ascii_case(self.value()))
    }
}

impl fmt::Display for Directive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{} {}` ({})", self.keyword, self.text, self.place)
    }
}

pub struct Line {
    pub directive: Directive,
    /// The files of an `Include`.
    pub included: Vec<Vec<Line>>,
}

/// The user's file, then the system's.
pub struct Config {
    /// The user's file, and then the system's.
    pub files: Vec<Vec<Line>>,
}

pub fn in_ssh_folder(name: &str) -> PathBuf {
    env::home_dir().unwrap_or_default().join(".ssh").join(name)
}

pub fn local_user() -> String {
    User::from_uid(getuid())
        .ok()
        .flatten()
        .map_or_else(|| getuid().to_string(), |user| user.name)
}

pub fn local_host() -> String {
    gethostname()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

/// Expands a leading `~/`.
pub fn from_home(path: &str) -> PathBuf {
    match path.strip_prefix("~/") {
        Some(rest) => env::home_dir().unwrap_or_default().join(rest),
        None => path.into(),
    }
}

/// Returns whether `name` matches one of the patterns, and none of those that start with `!`.
pub fn matches<'a>(patterns: impl IntoIterator<Item = &'a str>, name: &str) -> bool {
    let mut found = false;
    for pattern in patterns {
        match pattern.strip_prefix('!') {
            Some(negated) if WildMatch::new(negated).matches(name) => return false,
            Some(_) => {}
            None => found |= WildMatch::new(pattern).matches(name),
        }
    }
    found
}

/// Splits arguments into words, or returns `None` if a quote is left open. Unlike a shell, `ssh`
/// keeps a backslash that escapes nothing, as in `LAB\alice`.
fn split(text: &str) -> Option<Vec<String>> {
    let mut words = Vec::new();
    let mut word = None::<String>;
    let mut quote = None::<char>;
    let mut letters = text.chars().peekable();
    while let Some(letter) = letters.next() {
        match letter {
            '#' if word.is_none() => break,
            ' ' | '\t' if quote.is_none() => words.extend(word.take()),
            '"' | '\'' if quote.is_none_or(|open| open == letter) => {
                quote = if quote.is_none() { Some(letter) } else { None };
                word.get_or_insert_default();
            }
            _ => {
                let is_special =
                    |next: &char| "\\\"'".contains(*next) || *next == ' ' && quote.is_none();
                let escaped = letters.next_if(|next| letter == '\\' && is_special(next));
                word.get_or_insert_default().push(escaped.unwrap_or(letter));
            }
        }
    }
    words.extend(word);
    quote.is_none().then_some(words)
}

/// Parses a file and the files that it includes. A relative `Include` starts at `base`.
fn read_file(path: &Path, base: &Path, depth: usize) -> Result<Vec<Line>> {
    let mut lines = Vec::new();
    let contents = netlr_text::read(path).with_context(|| path.display().to_string())?;
    for (index, line) in contents.lines().map(str::trim).enumerate() {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let place = format!("{}:{}", path.display(), index + 1);
        let (keyword, rest) = line.split_at(line.find([' ', '\t', '=']).unwrap_or(line.len()));
        let text = rest
            .trim_start()
            .strip_prefix('=')
            .unwrap_or(rest)
            .trim_start();
        let words =
            split(text).with_context(|| format!("{place}: a quote is not closed; close it"))?;
        ensure!(
            !words.is_empty(),
            "{place}: `{keyword}` has no value; give one, or remove the line"
        );
        let directive = Directive {
            keyword: keyword.into(),
            words,
            text: text.into(),
            place,
        };
        let mut included = Vec::new();
        for pattern in directive.words.iter().filter(|_| directive.is("include")) {
            ensure!(
                depth < MAX_DEPTH,
                "{directive} is {MAX_DEPTH} files deep; does a file include itself?"
            );
            ensure!(
                !pattern.contains(['%', '$']),
                "{directive}: `%` and `$` are not supported here; write the path out"
            );
            let visible = glob::MatchOptions {
                require_literal_leading_dot: true,
                ..glob::MatchOptions::new()
            };
            let files = glob::glob_with(&base.join(from_home(pattern)).to_string_lossy(), visible);
            for file in files
                .with_context(|| directive.to_string())?
                .flatten()
                .filter(|file| file.is_file())
            {
                included.push(read_file(&file, base, depth + 1)?);
            }
        }
        lines.push(Line {
            directive,
            included,
        });
    }
    Ok(lines)
}

impl Config {
    /// Reads the user's and the system's files, or only `named` if it is given, as `ssh -F` does.
    pub fn read(named: Option<&Path>) -> Result<Self> {
        let files = match named {
            Some(path) => vec![(path.to_owned(), in_ssh_folder(""))],
            None => {
                vec![
                    (in_ssh_folder("config"), in_ssh_folder("")),
                    (SYSTEM_FILE.into(), "/etc/ssh".into()),
                ]
            }
        };
        let present = files.iter().filter(|(path, _)| path.exists());
        let parsed = present.map(|(path, base)| read_file(path, base, 0));
        Ok(Self {
            files: parsed.collect::<Result<_>>()?,
        })
    }
}
