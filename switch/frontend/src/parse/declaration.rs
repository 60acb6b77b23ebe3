//! Parses declarations.

use super::Parser;
use crate::ast::{
    Block, BlockBody, BlockKind, Declaration, DeclarationKind as Kind, Direction, Keyset, Member,
    Name, Parameter, Signature, State, Type,
};
use crate::diagnostic::{Result, error, unsupported};
use crate::lex;

impl Parser<'_> {
    pub(super) fn declaration(&mut self) -> Result<Declaration> {
        let annotations = self.annotations()?;
        let start = self.at;
        let keyword = self.next();
        let (name, kind) = match &*keyword.text {
            "const" => {
                let ty = self.ty()?;
                let name = self.name()?;
                self.expect("=")?;
                let value = self.expression()?;
                self.expect(";")?;
                (name, Kind::Constant(ty, value))
            }
            "typedef" | "type" => {
                let ty = self.ty()?;
                let name = self.type_name()?;
                self.expect(";")?;
                (name, Kind::Alias(ty))
            }
            "header" | "struct" => {
                let name = self.type_name()?;
                let header = keyword.is("header");
                let fields = self.braced(Self::member)?;
                (name, Kind::Record { header, fields })
            }
            "enum" => self.enumeration()?,
            "error" | "match_kind" if self.eat("{") => {
                let names = self.list("}", Self::name)?;
                let kind = if keyword.is("error") {
                    Kind::Errors(names)
                } else {
                    Kind::MatchKinds(names)
                };
                let name = Name {
                    text: keyword.text.clone(),
                    span: keyword.span,
                };
                (name, kind)
            }
            "extern" => self.extern_declaration()?,
            "action" => {
                let name = self.name()?;
                (name, Kind::Action(self.parameters()?, self.statements()?))
            }
            "table" => (self.name()?, Kind::Table(self.table()?)),
            "parser" => self.block(BlockKind::Parser)?,
            "control" => self.block(BlockKind::Control)?,
            "package" => self.block(BlockKind::Package)?,
            _ => {
                self.at = start;
                if keyword.kind != lex::Kind::Word {
                    return Err(self.expected("a declaration"));
                }
                self.typed_declaration()?
            }
        };
        Ok(Declaration {
            annotations,
            name,
            kind,
        })
    }

    /// Parses the name of a new type, and records it so that casts to it are recognised.
    fn type_name(&mut self) -> Result<Name> {
        let name = self.name()?;
        self.type_names.insert(name.text.clone());
        Ok(name)
    }

    /// Parses an instance, a function or a variable, all of which start with a type.
    fn typed_declaration(&mut self) -> Result<(Name, Kind)> {
        let ty = self.ty()?;
        if self.eat("(") {
            let arguments = self.arguments()?;
            let name = self.name()?;
            let methods = if self.eat("=") {
                self.braced(Self::declaration)?
            } else {
                Vec::new()
            };
            self.expect(";")?;
            let kind = Kind::Instance {
                of: ty,
                arguments,
                methods,
            };
            return Ok((name, kind));
        }
        let name = self.name()?;
        if self.peek().is("(") || self.peek().is("<") {
            let signature = self.signature(Some(ty))?;
            let body = self.statements()?;
            return Ok((name, Kind::Function(signature, Some(body))));
        }
        let value = if self.eat("=") {
            Some(self.expression()?)
        } else {
            None
        };
        self.expect(";")?;
        Ok((name, Kind::Variable(ty, value)))
    }

    fn member(&mut self) -> Result<Member> {
        let member = Member {
            annotations: self.annotations()?,
            ty: self.ty()?,
            name: self.name()?,
        };
        self.expect(";")?;
        Ok(member)
    }

    fn enumeration(&mut self) -> Result<(Name, Kind)> {
        let base = if self.ahead(1).is("{") {
            None
        } else {
            Some(self.ty()?)
        };
        let name = self.type_name()?;
        self.expect("{")?;
        let members = self.list("}", |parser| {
            let name = parser.name()?;
            let value = if parser.eat("=") {
                Some(parser.expression()?)
            } else {
                None
            };
            Ok((name, value))
        })?;
        Ok((name, Kind::Enum { base, members }))
    }

    fn extern_declaration(&mut self) -> Result<(Name, Kind)> {
        // An extern object reaches a `{` first, and an extern function a `(`.
        let mut ahead = (0..).map(|count| &*self.ahead(count).text);
        if ahead.find(|text| matches!(*text, "{" | "(" | "")) != Some("{") {
            return self.method().map(|method| (method.name, method.kind));
        }
        let name = self.type_name()?;
        let type_parameters = self.type_parameters()?;
        let methods = self.braced(Self::method)?;
        Ok((
            name,
            Kind::Extern {
                type_parameters,
                methods,
            },
        ))
    }

    fn method(&mut self) -> Result<Declaration> {
        let annotations = self.annotations()?;
        self.eat("abstract");
        let returns = if self.ahead(1).is("(") {
            None
        } else {
            Some(self.ty()?)
        };
        let name = self.name()?;
        let signature = self.signature(returns)?;
        self.expect(";")?;
        Ok(Declaration {
            annotations,
            name,
            kind: Kind::Function(signature, None),
        })
    }

    fn type_parameters(&mut self) -> Result<Vec<Name>> {
        if self.eat("<") {
            self.list(">", Self::name)
        } else {
            Ok(Vec::new())
        }
    }

    fn signature(&mut self, returns: Option<Type>) -> Result<Signature> {
        Ok(Signature {
            returns,
            type_parameters: self.type_parameters()?,
            parameters: self.parameters()?,
        })
    }

    fn parameters(&mut self) -> Result<Vec<Parameter>> {
        self.expect("(")?;
        self.list(")", |parser| {
            let optional = parser.annotations()?.optional;
            let direction = parser.direction();
            let parameter = Parameter {
                optional,
                direction,
                ty: parser.ty()?,
                name: parser.name()?,
            };
            if parser.peek().is("=") {
                return Err(unsupported(
                    parser.peek().span,
                    "default values of parameters",
                ));
            }
            Ok(parameter)
        })
    }

    fn direction(&mut self) -> Direction {
        if self.eat("in") {
            Direction::In
        } else if self.eat("out") {
            Direction::Out
        } else if self.eat("inout") {
            Direction::InOut
        } else {
            Direction::None
        }
    }

    fn block(&mut self, kind: BlockKind) -> Result<(Name, Kind)> {
        let name = self.name()?;
        let signature = self.signature(None)?;
        let mut block = Block {
            kind,
            signature,
            constructor: Vec::new(),
            locals: Vec::new(),
            body: BlockBody::None,
        };
        if self.eat(";") {
            return Ok((name, Kind::Block(block)));
        }
        if self.peek().is("(") {
            block.constructor = self.parameters()?;
        }
        self.expect("{")?;
        let opens_body = if kind == BlockKind::Parser {
            "state"
        } else {
            "apply"
        };
        loop {
            let start = self.at;
            self.annotations()?;
            if self.peek().is(opens_body) {
                break;
            }
            if self.peek().is("}") {
                return Err(error(name.span, format!("`{name}` has no `{opens_body}`")));
            }
            self.at = start;
            if !self.eat(";") {
                block.locals.push(self.nested(Self::declaration)?);
            }
        }
        block.body = if self.eat("apply") {
            let body = self.statements()?;
            self.expect("}")?;
            BlockBody::Apply(body)
        } else {
            let mut states = Vec::new();
            while !self.eat("}") {
                states.push(self.state()?);
            }
            BlockBody::States(states)
        };
        Ok((name, Kind::Block(block)))
    }

    fn state(&mut self) -> Result<State> {
        self.annotations()?;
        self.expect("state")?;
        let mut state = State {
            name: self.name()?,
            body: Vec::new(),
            select: Vec::new(),
            cases: Vec::new(),
        };
        self.expect("{")?;
        while !self.peek().is("transition") && !self.peek().is("}") {
            state.body.push(self.statement()?);
        }
        let always = Keyset {
            span: self.peek().span,
            patterns: Vec::new(),
        };
        if !self.eat("transition") {
            let reject = Name {
                text: "reject".into(),
                span: state.name.span,
            };
            state.cases.push((always, reject));
        } else if self.eat("select") {
            self.expect("(")?;
            state.select = self.arguments()?;
            state.cases = self.braced(|parser| {
                let keyset = parser.keyset()?;
                parser.expect(":")?;
                let next = parser.name()?;
                parser.expect(";")?;
                Ok((keyset, next))
            })?;
        } else {
            state.cases.push((always, self.name()?));
            self.expect(";")?;
        }
        self.expect("}")?;
        Ok(state)
    }
}
