//! Parses tables, and the key sets that their entries share with `select`.

use super::Parser;
use crate::ast::{ActionUse, Key, Keyset, Name, Pattern, Table};
use crate::diagnostic::{Result, error, unsupported};

impl Parser<'_> {
    pub(super) fn table(&mut self) -> Result<Table> {
        let mut table = Table::default();
        let names = self.braced(|parser| parser.property(&mut table))?;
        for (index, name) in names.iter().enumerate() {
            if names[..index]
                .iter()
                .any(|earlier| earlier.text == name.text)
            {
                return Err(error(name.span, format!("this table has `{name}` twice")));
            }
        }
        Ok(table)
    }

    fn property(&mut self, table: &mut Table) -> Result<Name> {
        self.annotations()?;
        let constant = self.eat("const");
        let name = self.word()?;
        self.expect("=")?;
        match &*name.text {
            "key" => table.keys = self.braced(Self::key)?,
            "actions" => table.actions = self.braced(Self::action_use)?,
            "default_action" => {
                table.default = Some(self.action_use()?);
                table.default_is_const = constant;
            }
            "entries" if constant => {
                table.entries = Some(self.braced(|parser| {
                    let keyset = parser.keyset()?;
                    parser.expect(":")?;
                    Ok((keyset, parser.action_use()?))
                })?);
            }
            "size" => {
                table.size = Some(self.expression()?);
                self.expect(";")?;
            }
            "counters" | "meters" | "registers" | "implementation" | "alpm" => {
                table.attached.push(self.expression()?);
                self.expect(";")?;
            }
            "entries" => return Err(unsupported(name.span, "`entries` without `const`")),
            _ => {
                return Err(unsupported(
                    name.span,
                    format!("the table property `{name}`"),
                ));
            }
        }
        Ok(name)
    }

    fn key(&mut self) -> Result<Key> {
        let start = self.at;
        let expr = self.expression()?;
        let written: String = self.tokens[start..self.at]
            .iter()
            .map(|token| &*token.text)
            .collect();
        self.expect(":")?;
        let kind = self.name()?;
        let name = self
            .annotations()?
            .name
            .unwrap_or_else(|| key_name(&written));
        self.expect(";")?;
        Ok(Key { expr, kind, name })
    }

    fn action_use(&mut self) -> Result<ActionUse> {
        let default_only = self.annotations()?.default_only;
        let name = self.name()?;
        let arguments = if self.eat("(") {
            self.arguments()?
        } else {
            Vec::new()
        };
        self.annotations()?;
        self.expect(";")?;
        Ok(ActionUse {
            default_only,
            name,
            arguments,
        })
    }

    pub(super) fn keyset(&mut self) -> Result<Keyset> {
        let start = self.at;
        let span = self.peek().span;
        if self.eat("(") {
            // The parenthesis may also open one value, as in `(1 + 2) * 3`.
            if let Ok(patterns) = self.list(")", Self::pattern)
                && self.peek().is(":")
            {
                return Ok(Keyset {
                    span: span.to(self.last_span()),
                    patterns,
                });
            }
            self.at = start;
        }
        let patterns = vec![self.pattern()?];
        Ok(Keyset {
            span: span.to(self.last_span()),
            patterns,
        })
    }

    pub(super) fn pattern(&mut self) -> Result<Pattern> {
        if self.eat("default") || self.eat("_") {
            return Ok(Pattern::Any);
        }
        let value = self.expression()?;
        Ok(if self.eat("&&&") {
            Pattern::Mask(value, self.expression()?)
        } else if self.eat("..") {
            Pattern::Range(value, self.expression()?)
        } else {
            Pattern::Value(value)
        })
    }
}

/// Returns a key's name in BF Runtime, which writes `h[1].isValid()` as `h$1.$valid`.
fn key_name(written: &str) -> String {
    let mut parts = written.split('[');
    let start = parts.next().unwrap_or_default().to_owned();
    let name = parts.fold(start, |name, part| match part.split_once(']') {
        Some((index, rest)) if !index.contains(':') => format!("{name}${index}{rest}"),
        _ => format!("{name}[{part}"),
    });
    name.replace("isValid()", "$valid")
}
