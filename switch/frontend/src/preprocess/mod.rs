//! The C preprocessor. It works on tokens, so that errors point into the files as they were
//! written.

mod condition;
mod macros;

use std::mem;

use crate::diagnostic::{Result, Span, error};
use crate::lex::{self, Kind, Token};
use crate::source::Sources;
use macros::Macros;

const MAX_INCLUDE_DEPTH: usize = 64;
const MAX_FILES: usize = 4096;
/// The limit on all source text. A file counts each time that it is included.
const MAX_SOURCE_BYTES: usize = 4 << 20;

pub(crate) fn run(sources: &mut Sources<'_>, defines: &[(String, String)]) -> Result<Vec<Token>> {
    let mut text = String::from("#define __TARGET_TOFINO__ 1\n");
    for (name, value) in defines {
        text += &format!("#define {name} {value}\n");
    }
    let command_line = sources.add("<command line>", &text);
    let end = sources.files[0].text.trim_end().len();
    let mut preprocessor = Preprocessor {
        sources,
        macros: Macros::default(),
        once: Vec::new(),
        output: Vec::new(),
    };
    preprocessor.file(command_line, 0)?;
    preprocessor.file(0, 0)?;
    preprocessor.output.push(Token::end(Span {
        file: 0,
        start: end,
        end,
    }));
    Ok(preprocessor.output)
}

struct Preprocessor<'a, 'b> {
    sources: &'a mut Sources<'b>,
    macros: Macros,
    /// The files that have `#pragma once`.
    once: Vec<usize>,
    output: Vec<Token>,
}

/// An `#if` whose `#endif` has not been reached.
struct Branch {
    span: Span,
    /// Whether the current arm is taken, and so are the arms of all enclosing `#if`s.
    active: bool,
    /// Whether all later arms must be skipped.
    settled: bool,
}

impl Preprocessor<'_, '_> {
    fn file(&mut self, file: usize, depth: usize) -> Result<()> {
        let mut branches: Vec<Branch> = Vec::new();
        // A macro's arguments can span lines, so text is expanded at the next directive.
        let mut pending = Vec::new();
        for line in lex::lines(file, &self.sources.files[file].text)? {
            let active = branches.last().is_none_or(|branch| branch.active);
            match line.as_slice() {
                [hash, directive, rest @ ..] if hash.is("#") => {
                    self.output
                        .extend(self.macros.expand(&mem::take(&mut pending))?);
                    if !self.conditional(directive, rest, &mut branches)? && active {
                        self.directive(directive, rest, depth)?;
                    }
                }
                [hash] if hash.is("#") => {}
                [at, pragma, ..] if at.is("@") && pragma.is("pragma") => {}
                _ if active => pending.extend(line),
                _ => {}
            }
        }
        self.output.extend(self.macros.expand(&pending)?);
        match branches.pop() {
            Some(open) => Err(error(open.span, "this condition has no `#endif`")),
            None => Ok(()),
        }
    }

    /// Handles a directive of the `#if` family, and returns whether it was one.
    fn conditional(
        &mut self,
        directive: &Token,
        rest: &[Token],
        branches: &mut Vec<Branch>,
    ) -> Result<bool> {
        let span = directive.span;
        let unmatched = || error(span, format!("`#{}` has no `#if`", directive.text));
        match &*directive.text {
            "if" | "ifdef" | "ifndef" => {
                let reachable = branches.last().is_none_or(|branch| branch.active);
                let active = reachable && self.holds(directive, rest)?;
                branches.push(Branch {
                    span,
                    active,
                    settled: active || !reachable,
                });
            }
            "elif" | "elifdef" | "elifndef" | "else" => {
                let branch = branches.last_mut().ok_or_else(unmatched)?;
                branch.active =
                    !branch.settled && (directive.is("else") || self.holds(directive, rest)?);
                branch.settled |= branch.active;
            }
            "endif" => _ = branches.pop().ok_or_else(unmatched)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn holds(&mut self, directive: &Token, rest: &[Token]) -> Result<bool> {
        match &*directive.text {
            "ifdef" | "elifdef" => Ok(self.macros.is_defined(macro_name(directive, rest)?)),
            "ifndef" | "elifndef" => Ok(!self.macros.is_defined(macro_name(directive, rest)?)),
            _ => condition::holds(&mut self.macros, rest, directive.span),
        }
    }

    fn directive(&mut self, directive: &Token, rest: &[Token], depth: usize) -> Result<()> {
        match &*directive.text {
            "define" => self
                .macros
                .define(macro_name(directive, rest)?, &rest[1..])?,
            "undef" => self.macros.undefine(macro_name(directive, rest)?),
            "include" => self.include(directive, rest, depth)?,
            "pragma" if rest.first().is_some_and(|word| word.is("once")) => {
                self.once.push(directive.span.file);
            }
            "error" => {
                let words: Vec<&str> = rest.iter().map(|token| &*token.text).collect();
                return Err(error(directive.span, format!("#error {}", words.join(" "))));
            }
            // The Tofino compiler skips other `#` lines, and published programs have them.
            _ => {}
        }
        Ok(())
    }

    fn include(&mut self, directive: &Token, rest: &[Token], depth: usize) -> Result<()> {
        let (name, span) = match rest {
            [quoted] if quoted.kind == Kind::String => {
                (quoted.text.trim_matches('"').to_owned(), quoted.span)
            }
            [open, name @ .., close] if open.is("<") && close.is(">") => (
                name.iter().map(|token| &*token.text).collect(),
                open.span.to(close.span),
            ),
            _ => return Err(error(directive.span, "`#include` needs \"FILE\" or <FILE>")),
        };
        let bytes: usize = self.sources.files.iter().map(|file| file.text.len()).sum();
        if depth >= MAX_INCLUDE_DEPTH
            || self.sources.files.len() >= MAX_FILES
            || bytes > MAX_SOURCE_BYTES
        {
            let limits = format!("{MAX_FILES} files of 4 MiB in all, and {MAX_INCLUDE_DEPTH} deep");
            return Err(
                error(span, format!("too many includes: the limits are {limits}"))
                    .help("does the file include itself? Guard it with `#ifndef`"),
            );
        }
        let found = self
            .sources
            .include(&name, span.file)
            .map_err(|cause| error(span, cause.to_string()))?;
        let file = found.ok_or_else(|| {
            let help = match name.as_str() {
                "v1model.p4" | "psa.p4" | "pna.p4" | "t2na.p4" => {
                    "only Tofino 1's architecture, <tna.p4>, is supported"
                }
                _ => "put it beside this file, or name its directory with `-I`",
            };
            error(span, format!("cannot find `{name}`")).help(help)
        })?;
        let files = &self.sources.files;
        if self
            .once
            .iter()
            .any(|&seen| files[seen].text == files[file].text)
        {
            return Ok(());
        }
        self.file(file, depth + 1)
    }
}

fn macro_name<'a>(directive: &Token, rest: &'a [Token]) -> Result<&'a Token> {
    match rest.first() {
        Some(name) if name.kind == Kind::Word => Ok(name),
        _ => Err(error(
            directive.span,
            format!("`#{}` needs a name", directive.text),
        )),
    }
}
