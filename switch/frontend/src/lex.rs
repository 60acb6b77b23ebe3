//! The lexer, which splits source text into lines of tokens.

use std::rc::Rc;

use logos::{Lexer, Logos};

use crate::diagnostic::{Result, Span, error};

#[derive(Logos, Clone, Copy, Debug, PartialEq)]
#[logos(skip r"[ \t\r\x0c\u{feff}\u{a0}]+")]
#[logos(skip r"\\\r?\n")]
pub(crate) enum Kind {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Word,
    #[regex("[0-9][A-Za-z0-9_]*")]
    Number,
    #[regex(r#""([^"\\\n]|\\.)*""#)]
    String,
    // `>>` is two tokens, since it also closes `Register<bit<8>, bit<8>>`.
    #[regex(r"&&&|\|\+\||\|-\||&&|\|\||==|!=|<=|>=|<<|\+\+|\.\.|##|[-+*/%&|^~!<>=?:;,.(){}\[\]@#]")]
    Symbol,
    #[token("\n")]
    Newline,
    #[token("//", line_comment)]
    #[token("/*", block_comment)]
    Comment,
    /// A character that starts no token. It is an error only if the preprocessor does not skip it.
    Unknown,
    End,
}

fn line_comment(lexer: &mut Lexer<'_, Kind>) {
    let rest = lexer.remainder();
    lexer.bump(rest.find('\n').unwrap_or(rest.len()));
}

fn block_comment(lexer: &mut Lexer<'_, Kind>) -> bool {
    let Some(end) = lexer.remainder().find("*/") else {
        return false;
    };
    lexer.bump(end + 2);
    true
}

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub kind: Kind,
    pub text: Rc<str>,
    pub span: Span,
    /// Whether the token follows the one before it with no space between.
    pub joined: bool,
}

impl Token {
    pub fn is(&self, text: &str) -> bool {
        &*self.text == text
    }

    pub fn end(span: Span) -> Self {
        Self {
            kind: Kind::End,
            text: "".into(),
            span,
            joined: false,
        }
    }
}

/// Returns the file's lines that have tokens. A line that ends in a backslash is joined to the
/// next.
pub(crate) fn lines(file: usize, text: &str) -> Result<Vec<Vec<Token>>> {
    let mut lines = vec![Vec::<Token>::new()];
    for (kind, range) in Kind::lexer(text).spanned() {
        let end = text.ceil_char_boundary(range.end);
        let span = Span {
            file,
            start: text.floor_char_boundary(range.start),
            end,
        };
        let text = &text[span.start..span.end];
        match kind {
            Ok(Kind::Comment) => {}
            Ok(Kind::Newline) => lines.push(Vec::new()),
            Err(()) if text == "/*" => {
                return Err(error(span, "this comment never ends").help("close it with `*/`"));
            }
            _ => {
                let line = lines.last_mut().expect("there is always a line");
                let joined = line.last().is_some_and(|last| last.span.end == span.start);
                line.push(Token {
                    kind: kind.unwrap_or(Kind::Unknown),
                    text: text.into(),
                    span,
                    joined,
                });
            }
        }
    }
    lines.retain(|line| !line.is_empty());
    Ok(lines)
}
