//! Macro definition and expansion.

use std::collections::HashMap;
use std::rc::Rc;

use crate::diagnostic::{Diagnostic, Result, error, unsupported};
use crate::lex::{Kind, Token};

const MAX_DEPTH: usize = 64;
const MAX_EXPANDED_TOKENS: usize = 2_000_000;
/// The limit on a pasted token, since `##` can double a token's length at each level.
const MAX_PASTED_BYTES: usize = 1024;

struct Macro {
    parameters: Option<Vec<Rc<str>>>,
    body: Vec<Token>,
}

#[derive(Default)]
pub(super) struct Macros {
    defined: HashMap<Rc<str>, Rc<Macro>>,
    /// The macros being expanded, which C does not expand again.
    open: Vec<Rc<str>>,
    depth: usize,
    expanded_tokens: usize,
}

impl Macros {
    pub fn is_defined(&self, name: &Token) -> bool {
        self.defined.contains_key(&name.text)
    }

    pub fn undefine(&mut self, name: &Token) {
        self.defined.remove(&name.text);
    }

    pub fn define(&mut self, name: &Token, rest: &[Token]) -> Result<()> {
        let (parameters, body) = match rest.first() {
            Some(open) if open.is("(") && open.joined => {
                let (list, length) = arguments(name, rest)?;
                let names = list
                    .into_iter()
                    .filter(|tokens| !tokens.is_empty())
                    .map(|tokens| match tokens {
                        [word] if word.kind == Kind::Word => Ok(word.text.clone()),
                        _ => Err(unsupported(
                            tokens[0].span,
                            "macro parameters other than plain names",
                        )),
                    });
                (Some(names.collect::<Result<_>>()?), &rest[length..])
            }
            _ => (None, rest),
        };
        self.defined.insert(
            name.text.clone(),
            Rc::new(Macro {
                parameters,
                body: body.to_vec(),
            }),
        );
        Ok(())
    }

    pub fn expand(&mut self, mut tokens: &[Token]) -> Result<Vec<Token>> {
        let mut output = Vec::with_capacity(tokens.len());
        // An expansion's last token may name a macro whose arguments follow the expansion.
        let mut carried: Option<Token> = None;
        while let Some(token) = &carried.take().or_else(|| tokens.split_off_first().cloned()) {
            let rest = tokens;
            let called = rest.first().is_some_and(|next| next.is("("));
            let is_open = self.open.contains(&token.text);
            let found = self
                .defined
                .get(&token.text)
                .filter(|definition| !is_open && (called || definition.parameters.is_none()));
            let Some(definition) = found.cloned() else {
                output.push(token.clone());
                continue;
            };
            let mut given = Vec::new();
            if definition.parameters.is_some() {
                let (list, length) = arguments(token, rest)?;
                given = list;
                tokens = &rest[length..];
            }
            let mut expansion = self.invoke(token, &definition, &given)?;
            let takes_arguments = |last: &mut Token| {
                self.defined
                    .get(&last.text)
                    .is_some_and(|found| found.parameters.is_some())
            };
            carried = expansion.pop_if(takes_arguments);
            output.extend(expansion);
        }
        Ok(output)
    }

    fn invoke(
        &mut self,
        name: &Token,
        definition: &Macro,
        given: &[&[Token]],
    ) -> Result<Vec<Token>> {
        if self.depth >= MAX_DEPTH || self.expanded_tokens > MAX_EXPANDED_TOKENS {
            return Err(too_large(name));
        }
        self.depth += 1;
        let body = self.substitute(name, definition, given)?;
        self.expanded_tokens += body.len() + 1;
        self.open.push(name.text.clone());
        let expanded = self.expand(&body)?;
        self.open.pop();
        self.depth -= 1;
        Ok(expanded)
    }

    fn substitute(
        &mut self,
        name: &Token,
        definition: &Macro,
        given: &[&[Token]],
    ) -> Result<Vec<Token>> {
        let parameters = definition.parameters.as_deref().unwrap_or_default();
        let none_given = parameters.is_empty() && given.iter().all(|tokens| tokens.is_empty());
        if parameters.len() != given.len() && !none_given {
            let message = format!(
                "`{}` takes {} arguments, not {}",
                name.text,
                parameters.len(),
                given.len()
            );
            return Err(error(name.span, message));
        }
        let mut output: Vec<Token> = Vec::new();
        let body = &definition.body;
        for (at, token) in body.iter().enumerate().filter(|(_, token)| !token.is("##")) {
            let pasted = at > 0 && body[at - 1].is("##");
            let raw = pasted || body.get(at + 1).is_some_and(|next| next.is("##"));
            let mut tokens = match parameters
                .iter()
                .position(|parameter| *parameter == token.text)
            {
                Some(index) if raw => given[index].to_vec(),
                Some(index) => self.expand(given[index])?,
                None => vec![Token {
                    span: name.span,
                    ..token.clone()
                }],
            };
            // The Tofino compiler's preprocessor leaves a word and a symbol unpasted, where C's
            // would fail.
            if pasted
                && let (Some(left), Some(right)) = (output.last_mut(), tokens.first())
                && (left.kind == Kind::Symbol) == (right.kind == Kind::Symbol)
            {
                left.text = format!("{}{}", left.text, tokens.remove(0).text).into();
                if left.text.len() > MAX_PASTED_BYTES {
                    return Err(too_large(name));
                }
            }
            output.extend(tokens);
            if output.len() > MAX_EXPANDED_TOKENS {
                return Err(too_large(name));
            }
        }
        Ok(output)
    }
}

fn too_large(name: &Token) -> Diagnostic {
    error(name.span, format!("the expansion of `{}` is too large", name.text)).help(format!(
        "macros may nest {MAX_DEPTH} deep, and make {MAX_EXPANDED_TOKENS} tokens of up to {MAX_PASTED_BYTES} bytes"
    ))
}

/// Splits the parenthesised list at the start of `tokens`. Returns its items, and its length in
/// tokens.
fn arguments<'a>(name: &Token, tokens: &'a [Token]) -> Result<(Vec<&'a [Token]>, usize)> {
    let mut list = Vec::new();
    let mut start = 1;
    let mut depth = 0;
    for (at, token) in tokens.iter().enumerate() {
        match &*token.text {
            "(" => depth += 1,
            ")" if depth > 1 => depth -= 1,
            "," | ")" if depth == 1 => {
                list.push(&tokens[start..at]);
                start = at + 1;
                if token.is(")") {
                    return Ok((list, start));
                }
            }
            _ => {}
        }
    }
    Err(error(
        name.span,
        format!("the arguments of `{}` have no closing `)`", name.text),
    ))
}
