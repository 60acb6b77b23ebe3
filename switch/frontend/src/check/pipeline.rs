//! `Switch(Pipeline(...)) main`: the program's blocks, fitted to the architecture's.

use std::collections::HashMap;
use std::rc::Rc;

use super::Checker;
use super::call::Passed;
use super::place::Place;
use super::scope::{Binding, BlockInstance, Package, Scope};
use super::types::Type;
use super::value::Value;
use crate::ast::{self, DeclarationKind};
use crate::diagnostic::{Diagnostic, Result, Span, error};
use crate::{ir, lower, usage};

/// The variables that the three blocks of a gress share, by the name of their type in `tna.p4`.
type Shared = HashMap<Rc<str>, Place>;

fn no_main() -> Diagnostic {
    error(Span::default(), "the program has no `main` of Tofino's architecture")
        .help("include <tna.p4>, and end with `Switch(Pipeline(...)) main;`")
}

impl Checker {
    pub(super) fn main(mut self, scope: &Scope<'_>) -> Result<ir::Program> {
        let Some(Binding::Package(switch)) = scope.find("main") else { return Err(no_main()) };
        let pipeline = match &switch.arguments[..] {
            [(Binding::Package(pipeline), _)] if pipeline.arguments.len() == 6 => pipeline,
            _ => return Err(no_main()),
        };
        let global_bytes = self.memory_bytes;
        let (ingress, shared) = self.gress(pipeline, 0, "ingress")?;
        let for_tm = |name| {
            field(&shared, "ingress_intrinsic_metadata_for_tm_t", name)
                .map(|field| lower::slot_at(field.offset as usize))
        };
        let (egress_port, bypass_egress) = (for_tm("ucast_egress_port")?, for_tm("bypass_egress")?);
        let groups = [for_tm("mcast_grp_a")?, for_tm("mcast_grp_b")?];
        let intrinsics = ir::Intrinsics { egress_port, groups, bypass_egress };
        let outputs = vec![egress_port, groups[0], groups[1], bypass_egress];
        // Unless the program looks at it, a parser error drops the packet.
        let ingress = lower::gress(&ingress, !self.reads_parser_error, outputs)?;
        self.memory_bytes = global_bytes;
        let egress = lower::gress(&self.gress(pipeline, 3, "egress")?.0, false, Vec::new())?;

        let tables = self.tables.iter_mut().map(|table| &mut table.name);
        let registers = self.registers.iter_mut().map(|register| &mut register.name);
        let counters = self.counters.iter_mut().map(|counter| &mut counter.name);
        for name in tables.chain(registers).chain(counters) {
            *name = format!("{}.{name}", pipeline.name);
        }
        let Self { tables, registers, counters, .. } = self;
        let (unused, warnings) = Default::default();
        let mut program =
            ir::Program { ingress, egress, intrinsics, tables, registers, counters, unused, warnings };
        program.unused = usage::unused(&program);
        Ok(program)
    }

    fn gress(
        &mut self,
        pipeline: &Package<'_>,
        first: usize,
        direction: &str,
    ) -> Result<(ir::Gress, Shared)> {
        let mut shared = Shared::new();
        let parser = self.stage(pipeline, first, &mut shared)?;
        let control = self.stage(pipeline, first + 1, &mut shared)?;
        let deparser = self.stage(pipeline, first + 2, &mut shared)?;
        let from_parser = format!("{direction}_intrinsic_metadata_from_parser_t");
        let gress = ir::Gress {
            parser,
            control,
            deparser,
            memory_bytes: self.memory_bytes,
            timestamp: field(&shared, &from_parser, "global_tstamp")?,
            parser_error: field(&shared, &from_parser, "parser_err")?,
            drop: field(&shared, &format!("{direction}_intrinsic_metadata_for_deparser_t"), "drop_ctl")?,
        };
        Ok((gress, shared))
    }

    fn stage<'a>(
        &mut self,
        pipeline: &Package<'a>,
        index: usize,
        shared: &mut Shared,
    ) -> Result<Vec<ir::Statement>> {
        let (argument, expr) = &pipeline.arguments[index];
        let parameter = &pipeline.class.parameters()[index];
        let Some(Binding::Declared(role)) = pipeline.class.scope.find(type_name(&parameter.ty)) else {
            return Err(no_main());
        };
        match (argument, &role.declaration.kind) {
            (Binding::Block(instance), DeclarationKind::Block(wanted))
                if instance.block.kind == wanted.kind =>
            {
                let arguments = self.connect(instance, wanted, &role.scope, shared)?;
                Ok(Passed::default().around(self.block_body(instance, arguments)?))
            }
            _ => Err(error(expr.span, format!("this cannot be the pipeline's `{}`", parameter.name))),
        }
    }

    /// Gives each of a block's parameters its variable. Optional ones are told apart by type.
    fn connect<'a>(
        &mut self,
        instance: &BlockInstance<'a>,
        wanted: &'a ast::Block,
        architecture: &Scope<'a>,
        shared: &mut Shared,
    ) -> Result<Vec<Binding<'a>>> {
        let mut given = instance.block.signature.parameters.iter().peekable();
        let mut arguments = Vec::new();
        for parameter in &wanted.signature.parameters {
            let key = type_name(&parameter.ty);
            let own = given.peek().map(|own| self.resolve(&own.ty, &instance.scope)).transpose()?;
            let ty = match shared.get(key) {
                Some(place) => place.ty.clone(),
                None if wanted.signature.type_parameters.iter().any(|name| &*name.text == key) => {
                    own.clone().unwrap_or(Type::Void)
                }
                None => self.resolve(&parameter.ty, architecture)?,
            };
            let taken = given.next_if(|next| {
                own.is_some_and(|own| own.fits(&ty)) && next.direction == parameter.direction
            });
            let span = taken.or(given.peek().copied()).map_or(instance.name.span, |own| own.ty.span());
            if taken.is_none() && !parameter.optional {
                let direction = format!("{:?} ", parameter.direction).to_lowercase().replace("none ", "");
                let message =
                    format!("the pipeline passes `{direction}{}` of the type {ty} here", parameter.name);
                return Err(
                    error(span, message).help("a parser, its control and its deparser share their types")
                );
            }
            let binding = match (shared.get(key), &ty) {
                (_, Type::Class(..)) => self.stateless_object(ty, span, architecture)?,
                (Some(place), _) => Binding::Value(Value::Place(place.clone())),
                (None, _) => {
                    let place = self.allocate(&ty, span)?;
                    shared.insert(key.into(), place.clone());
                    Binding::Value(Value::Place(place))
                }
            };
            arguments.extend(taken.map(|_| binding));
        }
        match given.next() {
            Some(extra) => {
                Err(error(extra.ty.span(), format!("the pipeline has nothing to pass as `{}`", extra.name))
                    .help("check its type, its direction and its place among the parameters"))
            }
            None => Ok(arguments),
        }
    }
}

fn type_name(ty: &ast::Type) -> &str {
    match ty {
        ast::Type::Named { name, .. } => &name.text,
        ast::Type::Bits { .. } => "bit",
    }
}

fn field(shared: &Shared, owner: &str, name: &str) -> Result<ir::Field> {
    if let Some(place @ Place { ty: Type::Record(record), .. }) = shared.get(owner)
        && let Some(member) = record.members.iter().find(|member| &*member.name == name)
    {
        return place.member(member).field(Span::default());
    }
    Err(no_main())
}
