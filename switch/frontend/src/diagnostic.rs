//! Errors that point at source text.

use std::fmt;

use codespan_reporting::diagnostic::{self, Label};
use codespan_reporting::files::SimpleFiles;
use codespan_reporting::term::{self, Chars, Config, DisplayStyle};

use crate::source::Sources;

/// An error that would be longer than this with its source quoted is shown without the source.
const MAX_QUOTING_BYTES: usize = 8192;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Span {
    pub file: usize,
    pub start: usize,
    pub end: usize,
}

impl Span {
    /// Returns the span from the start of this one to the end of `last`, if `last` follows it in
    /// the same file.
    pub fn to(self, last: Span) -> Span {
        if self.file == last.file && last.end >= self.start {
            Span {
                end: last.end,
                ..self
            }
        } else {
            self
        }
    }
}

#[derive(Debug)]
pub(crate) struct Diagnostic {
    span: Span,
    message: String,
    help: Option<String>,
}

pub(crate) type Result<T> = std::result::Result<T, Diagnostic>;

pub(crate) fn error(span: Span, message: impl Into<String>) -> Diagnostic {
    Diagnostic {
        span,
        message: message.into(),
        help: None,
    }
}

/// Returns the error for valid P4 that the engine cannot run.
pub(crate) fn unsupported(span: Span, what: impl fmt::Display) -> Diagnostic {
    error(span, format!("the software switch does not support {what}"))
        .help("docs/p4.md lists what it supports")
}

impl Diagnostic {
    pub fn help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..self
        }
    }

    /// Adds a "did you mean" note with the candidate nearest to `name`, if one is near.
    pub fn suggest<'a>(self, name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        let nearest = candidates
            .into_iter()
            .map(|candidate| (strsim::damerau_levenshtein(name, candidate), candidate))
            .min()
            .filter(|(distance, _)| *distance <= name.len().div_ceil(3));
        match nearest {
            Some((_, candidate)) => self.help(format!("did you mean `{candidate}`?")),
            None => self,
        }
    }

    pub fn render(self, sources: &Sources<'_>) -> CompileError {
        let mut files = SimpleFiles::new();
        for file in &sources.files {
            files.add(file.name.as_str(), file.text.as_str());
        }
        let report = diagnostic::Diagnostic::error()
            .with_message(&self.message)
            .with_label(Label::primary(
                self.span.file,
                self.span.start..self.span.end,
            ))
            .with_notes_iter(self.help);
        let emit = |display_style: DisplayStyle| {
            let config = Config {
                chars: Chars::ascii(),
                display_style,
                ..Config::default()
            };
            term::emit_into_string(&config, &files, &report).ok()
        };
        // A generated program may be all on one line.
        let quoted = emit(DisplayStyle::Rich).filter(|text| text.len() <= MAX_QUOTING_BYTES);
        let text = quoted
            .or_else(|| emit(DisplayStyle::Medium))
            .unwrap_or(self.message);
        CompileError(text.trim_start_matches("error: ").trim_end().to_owned())
    }
}

/// A compiler error, rendered with its file, line and caret.
#[derive(Debug)]
pub struct CompileError(String);

impl fmt::Display for CompileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for CompileError {}
