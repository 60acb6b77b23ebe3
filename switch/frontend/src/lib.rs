//! A P4-16 front end for Tofino's native architecture.
//!
//! Source is preprocessed, parsed, then checked and lowered in one pass to the [`ir`], in which
//! every name has become an offset.

mod ast;
mod check;
mod diagnostic;
pub mod ir;
mod lex;
mod parse;
mod preprocess;
mod source;

pub use diagnostic::CompileError;
pub use source::{Bundle, Search, SourceFile};

use source::{Loader, Sources};

/// Compiles `root`, finding what it includes by `search`. The bundle compiles again anywhere.
pub fn compile(root: SourceFile, search: &Search) -> Result<(ir::Program, Bundle), CompileError> {
    build(root, &search.defines, Loader::Search(search))
}

impl Bundle {
    /// Compiles the program without touching the file system.
    pub fn compile(&self) -> Result<ir::Program, CompileError> {
        let loader = Loader::Replay(self.includes.iter());
        build(self.root.clone(), &self.defines, loader).map(|(program, _)| program)
    }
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
        Ok(program) => Ok((program, sources.into_bundle(defines))),
        Err(diagnostic) => Err(diagnostic.render(&sources)),
    }
}
