//! Checks `Switch(Pipeline(...)) main`, which connects the program's blocks to the architecture. A
//! *gress* is an ingress or an egress: a parser, a control and a deparser.

use std::collections::HashMap;
use std::mem;
use std::rc::Rc;

use super::call::PassedArguments;
use super::checker::{Checker, Context, Signals};
use super::place::Place;
use super::scope::{Binding, BlockInstance, Package, Scope};
use super::types::Type;
use super::value::Value;
use crate::ast::{self, Declaration, DeclarationKind};
use crate::code::{Code, Instruction, Slot};
use crate::diagnostic::{Diagnostic, Result, Span, error, unsupported};
use crate::{ir, limits, lower, usage};

/// The variables that the three blocks of a gress share, by the name of their type in `tna.p4`.
type Shared = HashMap<Rc<str>, Place>;

fn no_main() -> Diagnostic {
    error(
        Span::default(),
        "the program has no `main` of Tofino's architecture",
    )
    .help("include <tna.p4>, and end with `Switch(Pipeline(...)) main;`")
}

/// Returns the distinct pipelines of `main`, which the pipes take in turn.
fn packages<'a>(scope: &Scope<'a>) -> Result<Vec<Rc<Package<'a>>>> {
    let Some(Binding::Package(switch)) = scope.find("main") else {
        return Err(no_main());
    };
    let mut packages: Vec<Rc<Package<'a>>> = Vec::new();
    for (argument, expr) in &switch.arguments {
        match argument {
            Binding::Package(pipeline)
                if packages.iter().any(|known| known.name == pipeline.name) =>
            {
                return Err(unsupported(expr.span, "two pipelines of one name")
                    .help("declare each with a name of its own"));
            }
            Binding::Package(pipeline) if pipeline.arguments.len() == 6 => {
                packages.push(pipeline.clone())
            }
            _ => return Err(no_main()),
        }
    }
    match packages.len() {
        1 | 2 | 4 => Ok(packages),
        3 => Err(unsupported(
            switch.arguments[2].1.span,
            "three pipelines for four pipes",
        )),
        _ => Err(no_main()),
    }
}

impl Checker {
    pub(super) fn program(
        mut self,
        declarations: &[Declaration],
    ) -> Result<(ir::Program, Vec<Diagnostic>)> {
        let mut pipelines = Vec::new();
        // Each pipeline has its own copy of what is declared outside the blocks.
        loop {
            let counts = self.counts();
            let mut scope = Scope::default();
            self.memory_bytes = 0;
            self.reads_parser_error = false;
            self.port_metadata = None;
            self.errors.clear();
            self.declared_at.clear();
            for declaration in declarations {
                self.declare(declaration, &mut scope, &Context::Global, &mut Vec::new())?;
            }
            let packages = packages(&scope)?;
            let package = &packages[pipelines.len()];
            pipelines.push(self.pipeline(package)?);
            for name in self.names_since(counts) {
                *name = format!("{}.{name}", package.name);
            }
            if pipelines.len() == packages.len() {
                break;
            }
        }
        let Self {
            tables,
            registers,
            counters,
            externs,
            register_spans,
            mut warnings,
            ..
        } = self;
        let mut program = ir::Program {
            pipelines,
            tables,
            registers,
            counters,
            externs,
            unused: Vec::new(),
            warnings: Vec::new(),
        };
        program.unused = usage::unused(&program);
        warnings.extend(limits::registers(&program, &register_spans));
        Ok((program, warnings))
    }

    fn pipeline(&mut self, package: &Package<'_>) -> Result<ir::Pipeline> {
        let global_bytes = self.memory_bytes;
        let (ingress, shared) = self.gress(package, 0, "ingress")?;
        let for_tm = |name| {
            field(&shared, "ingress_intrinsic_metadata_for_tm_t", name)
                .map(|field| lower::slot_at(field.offset as usize))
        };
        let egress_port = for_tm("ucast_egress_port")?;
        let bypass_egress = for_tm("bypass_egress")?;
        let groups = [for_tm("mcast_grp_a")?, for_tm("mcast_grp_b")?];
        let exclusion = [
            for_tm("rid")?,
            for_tm("level1_exclusion_id")?,
            for_tm("level2_exclusion_id")?,
        ];
        let outputs = [&[egress_port, bypass_egress][..], &groups].concat();
        // A parser error drops the packet, unless the program reads `parser_err`.
        let mut ingress = self.lower_gress(&ingress, !self.reads_parser_error, outputs)?;
        let written: Vec<Slot> = ingress
            .instructions
            .iter()
            .flat_map(Instruction::writes)
            .collect();
        let exclusion = exclusion
            .iter()
            .any(|slot| written.contains(slot))
            .then_some(exclusion);
        let queue = Some(for_tm("qid")?).filter(|slot| written.contains(slot));
        ingress
            .outputs
            .extend(exclusion.into_iter().flatten().chain(queue));
        let intrinsics = ir::Intrinsics {
            egress_port,
            groups,
            bypass_egress,
            exclusion,
            queue,
        };
        let port_metadata = self.port_metadata_table(package)?;
        self.memory_bytes = global_bytes;
        let (egress, _) = self.gress(package, 3, "egress")?;
        let egress = self.lower_gress(&egress, false, Vec::new())?;
        Ok(ir::Pipeline {
            ingress,
            egress,
            intrinsics,
            port_metadata,
        })
    }

    fn lower_gress(
        &mut self,
        gress: &ir::Gress,
        drop_on_error: bool,
        outputs: Vec<Slot>,
    ) -> Result<Code> {
        // Lowering comes before the check of register accesses, since it refuses a program that is
        // too large to walk.
        let code = lower::gress(gress, drop_on_error, outputs)?;
        self.warnings.extend(limits::accesses(
            &gress.control,
            &self.registers,
            &self.access_spans,
        ));
        Ok(code)
    }

    fn port_metadata_table(&mut self, package: &Package<'_>) -> Result<usize> {
        let (Binding::Block(parser), _) = &package.arguments[0] else {
            return Err(no_main());
        };
        let mut parameters = parser.block.signature.parameters.iter();
        let intrinsic =
            parameters.find(|parameter| type_name(&parameter.ty) == "ingress_intrinsic_metadata_t");
        let key = format!(
            "{}.ingress_port",
            intrinsic.map_or("ig_intr_md", |parameter| &parameter.name.text)
        );
        let fields = self.port_metadata.take();
        let fields = fields.unwrap_or_else(|| {
            vec![ir::Named {
                name: "$DEFAULT_FIELD".into(),
                bits: 64,
            }]
        });
        let name = format!("{}.$PORT_METADATA", parser.name);
        self.add_extern(
            name,
            ir::ExternKind::PortMetadata { key, fields },
            parser.name.span,
        )
    }

    /// Checks a gress, whose parser is the pipeline's argument number `first`.
    fn gress(
        &mut self,
        pipeline: &Package<'_>,
        first: usize,
        direction: &str,
    ) -> Result<(ir::Gress, Shared)> {
        let mut shared = Shared::new();
        let mut parser = self.pipeline_block(pipeline, first, &mut shared)?;
        let after_parser = mem::take(&mut self.parsing.deposits);
        let control = self.pipeline_block(pipeline, first + 1, &mut shared)?;
        let for_deparser = format!("{direction}_intrinsic_metadata_for_deparser_t");
        let signal = |name| field(&shared, &for_deparser, name);
        let drop = signal("drop_ctl")?;
        let mirror = signal("mirror_type")?;
        let resubmit = signal("resubmit_type").ok();
        let digest = signal("digest_type").ok();
        if direction == "ingress" {
            // The Tofino compiler also sets `mirror_type` to 0 here, to work around a fault of the
            // ASIC.
            parser.insert(0, ir::Statement::Assign(mirror, ir::Expr::Constant(0)));
        }
        self.signals = Some(Signals {
            drop,
            mirror,
            resubmit,
            digest,
            used: false,
        });
        let deparser = self.pipeline_block(pipeline, first + 2, &mut shared)?;
        let from_parser = format!("{direction}_intrinsic_metadata_from_parser_t");
        let gress = ir::Gress {
            parser,
            after_parser,
            control,
            deparser,
            deparser_signals: self.signals.take().is_some_and(|signals| signals.used),
            memory_bytes: self.memory_bytes,
            timestamp: field(&shared, &from_parser, "global_tstamp")?,
            parser_error: field(&shared, &from_parser, "parser_err")?,
            drop,
        };
        Ok((gress, shared))
    }

    /// Checks and inlines the parser, control or deparser that is the pipeline's argument number
    /// `index`.
    fn pipeline_block<'a>(
        &mut self,
        pipeline: &Package<'a>,
        index: usize,
        shared: &mut Shared,
    ) -> Result<Vec<ir::Statement>> {
        let (argument, expr) = &pipeline.arguments[index];
        let parameter = &pipeline.class.parameters()[index];
        let Some(Binding::Declared(role)) = pipeline.class.scope.find(type_name(&parameter.ty))
        else {
            return Err(no_main());
        };
        match (argument, &role.declaration.kind) {
            (Binding::Block(instance), DeclarationKind::Block(wanted))
                if instance.block.kind == wanted.kind =>
            {
                let arguments =
                    self.bind_block_parameters(instance, wanted, &role.scope, shared)?;
                self.parsing.shared_bytes = if wanted.kind == ast::BlockKind::Parser {
                    self.memory_bytes
                } else {
                    0
                };
                Ok(PassedArguments::default().around(self.block_body(instance, arguments)?))
            }
            _ => Err(error(
                expr.span,
                format!("this cannot be the pipeline's `{}`", parameter.name),
            )),
        }
    }

    /// Binds each of a block's parameters to its shared variable. Optional parameters are told
    /// apart by their types.
    fn bind_block_parameters<'a>(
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
            let own = given
                .peek()
                .map(|own| self.resolve(&own.ty, &instance.scope))
                .transpose()?;
            let type_parameters = &wanted.signature.type_parameters;
            let is_generic = type_parameters.iter().any(|name| &*name.text == key);
            let ty = match shared.get(key) {
                Some(place) => place.ty.clone(),
                None if is_generic => own.clone().unwrap_or(Type::Void),
                None => self.resolve(&parameter.ty, architecture)?,
            };
            let taken = given.next_if(|next| {
                own.is_some_and(|own| own.matches(&ty)) && next.direction == parameter.direction
            });
            let span = taken
                .or(given.peek().copied())
                .map_or(instance.name.span, |own| own.ty.span());
            if taken.is_none() && !parameter.optional {
                let direction = format!("{:?} ", parameter.direction)
                    .to_lowercase()
                    .replace("none ", "");
                let message = format!(
                    "the pipeline passes `{direction}{}` of the type {ty} here",
                    parameter.name
                );
                return Err(error(span, message)
                    .help("a parser, its control and its deparser share their types"));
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
            if taken.is_some() {
                arguments.push(binding);
            }
        }
        match given.next() {
            Some(extra) => Err(error(
                extra.ty.span(),
                format!("the pipeline has nothing to pass as `{}`", extra.name),
            )
            .help("check its type, its direction and its place among the parameters")),
            None => Ok(arguments),
        }
    }
}

fn type_name(ty: &ast::Type) -> &str {
    match ty {
        ast::Type::Named { name, .. } => &name.text,
        ast::Type::Bits { .. } | ast::Type::Stack(..) => "",
    }
}

/// Returns a field of the shared variable whose type is named `owner`.
fn field(shared: &Shared, owner: &str, name: &str) -> Result<ir::Field> {
    if let Some(place) = shared.get(owner)
        && let Type::Record(record) = &place.ty
        && let Some(member) = record.members.iter().find(|member| &*member.name == name)
    {
        return place.member(member).field(Span::default());
    }
    Err(no_main())
}
