//! A P4-16 front end for Tofino's native architecture.
//!
//! Source is preprocessed, parsed, then checked and lowered in one pass to the [`ir`], in which
//! every name has become an offset. Its trees are then flattened to [`code`], and that is
//! optimised.

mod ast;
mod check;
pub mod code;
mod diagnostic;
mod flow;
pub mod ir;
mod lex;
mod limits;
mod lower;
mod optimise;
mod parse;
mod preprocess;
mod source;
mod usage;

pub use diagnostic::CompileError;
pub use source::{Bundle, Search, SourceFile};

use source::{Loader, Sources};

/// Compiles `root`, and finds the files that it includes through `search`. The returned bundle
/// holds the sources, so that the program can be compiled again on any machine.
pub fn compile(root: SourceFile, search: &Search) -> Result<(ir::Program, Bundle), CompileError> {
    build(root, &search.defines, Loader::Search(search))
        .map(|(program, bundle)| (optimised(program), bundle))
}

impl Bundle {
    /// Compiles the program without touching the file system.
    pub fn compile(&self) -> Result<ir::Program, CompileError> {
        self.compile_unoptimised().map(optimised)
    }

    /// Compiles the program without optimising it. The code is slower and behaves the same, so
    /// tests compare the optimiser against it.
    pub fn compile_unoptimised(&self) -> Result<ir::Program, CompileError> {
        let loader = Loader::Replay(self.includes.iter());
        build(self.root.clone(), &self.defines, loader).map(|(program, _)| program)
    }
}

fn optimised(mut program: ir::Program) -> ir::Program {
    for pipeline in &mut program.pipelines {
        optimise::run(&mut pipeline.ingress);
        optimise::run(&mut pipeline.egress);
    }
    program
}

fn build(
    root: SourceFile,
    defines: &[(String, String)],
    loader: Loader<'_>,
) -> Result<(ir::Program, Bundle), CompileError> {
    let mut sources = Sources::new(root, loader);
    let result = preprocess::run(&mut sources, defines)
        .and_then(|tokens| parse::program(&tokens))
        .and_then(|declarations| check::program(&declarations));
    match result {
        Ok((mut program, warnings)) => {
            program.warnings = warnings
                .into_iter()
                .map(|warning| warning.render(&sources).to_string())
                .collect();
            program.warnings.dedup();
            Ok((program, sources.into_bundle(defines)))
        }
        Err(diagnostic) => Err(diagnostic.render(&sources)),
    }
}
