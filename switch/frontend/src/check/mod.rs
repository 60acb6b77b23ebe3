//! Checks types, and lowers the syntax tree to the IR.
//!
//! A call is lowered by checking its callee's body in place. So that code which nobody calls is
//! checked too, each declaration is also lowered once where it stands, in a *dry run* whose code is
//! thrown away.

mod arguments;
mod builtin;
mod call;
mod checker;
mod checksum;
mod counter;
mod declaration;
mod deparser;
mod expression;
mod externs;
mod hash;
mod indirect;
mod layout;
mod operator;
mod packet;
mod parser;
mod pipeline;
mod place;
mod register;
mod resolve;
mod scope;
mod stack;
mod statement;
mod table;
mod types;
mod value;
mod wide;

pub(crate) use operator::fold_integers;

use crate::ast::Declaration;
use crate::diagnostic::{Diagnostic, Result};
use crate::ir;

/// Checks a program, and returns its IR and its warnings.
pub(crate) fn program(declarations: &[Declaration]) -> Result<(ir::Program, Vec<Diagnostic>)> {
    checker::Checker::default().program(declarations)
}
