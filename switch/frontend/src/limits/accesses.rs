//! Warns of a register that one packet accesses twice, and of two registers that each depend on the
//! other.
//!
//! On Tofino a register lives in one pipeline stage, and code that uses its result comes in a later
//! stage. Two accesses that each have a condition of their own may exclude each other, so they get
//! no warning unless one depends on the other.

use std::collections::{BTreeMap, HashMap};
use std::mem;
use std::ops::Range;

use crate::diagnostic::{Diagnostic, Span, error};
use crate::ir::{Expr, Field, Register, RegisterAction, Statement, TableCall};

/// A set of registers, with a bit for each. No program that fits a Tofino has more than 128, and
/// any further ones are not checked.
type Set = u128;

/// Returns the warnings for a control. `sites` has the source position of each register access.
pub(crate) fn check(
    control: &[Statement],
    registers: &[Register],
    sites: &[Span],
) -> Vec<Diagnostic> {
    let mut walk = Walk {
        after: vec![0; registers.len()],
        ..Walk::default()
    };
    walk.statements(control);
    let warning = |(site, Conflict { register, other }): (u32, Conflict)| {
        let span = sites[site as usize];
        let name = &registers[register].name;
        let other = &registers[other].name;
        if name == other {
            return error(
                span,
                format!("a packet touches `{name}` a second time here, which Tofino 1 cannot do"),
            )
            .help("do both in one `RegisterAction`, or in branches that exclude each other");
        }
        error(
            span,
            format!("`{name}` needs the result of `{other}` here, and elsewhere it is the other way round"),
        )
        .help("a register is in one stage of Tofino 1, so use them in one order on every path")
    };
    walk.conflicts.into_iter().map(warning).collect()
}

/// An access to `register` that conflicts with one to `other`, which may be the same register.
struct Conflict {
    register: usize,
    other: usize,
}

#[derive(Default)]
struct Walk {
    path: Path,
    /// The registers whose results decide that this code runs.
    control: Set,
    /// The registers whose results have been read. This is how a register action's inputs are
    /// found.
    read: Set,
    /// The number of `return` and `exit` statements seen so far.
    ends: usize,
    /// For each register, the registers that must be in an earlier stage.
    after: Vec<Set>,
    /// The conflicts found, by the site of the access.
    conflicts: BTreeMap<u32, Conflict>,
}

/// The state of the analysis at one point of the control.
#[derive(Clone, Default)]
struct Path {
    /// For each bit of memory, the registers that its value depends on.
    sources: HashMap<usize, Set>,
    /// The registers that every packet that gets here has accessed.
    always: Set,
    /// The registers that some packet has accessed, if that packet is then sure to get here.
    sometimes: Set,
    ended: bool,
}

/// Returns the positions of a field's bits in memory.
fn bits(field: &Field) -> Range<usize> {
    let end = field.offset as usize * 8 + 64 - field.shift as usize;
    end - field.mask.count_ones() as usize..end
}

impl Walk {
    fn statements(&mut self, code: &[Statement]) {
        for statement in code {
            if !self.path.ended {
                self.statement(statement);
            }
        }
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Assign(field, value) => {
                let sources = self.value(value) | self.control;
                self.store(bits(field), sources);
            }
            Statement::Copy { from, to } => {
                for (from, to) in (from.start * 8..from.end * 8).zip(to * 8..) {
                    let sources = self.load(from..from + 1);
                    self.store(to..to + 1, sources);
                }
            }
            Statement::Clear(bytes) => self.store(bytes.start * 8..bytes.end * 8, 0),
            Statement::Evaluate(value) | Statement::Count { index: value, .. } => {
                _ = self.value(value)
            }
            Statement::If(Expr::Constant(test), yes, no) => {
                self.statements(if *test == 0 { no } else { yes })
            }
            Statement::If(test, yes, no) => {
                let control = self.value(test);
                self.branches(control, [yes, no], |walk, code| walk.statements(code));
            }
            Statement::Cases(cases) => {
                let control = self.values(cases.iter().map(|(test, _)| test));
                let bodies = cases.iter().map(|(_, body)| &body[..]).chain([&[][..]]);
                self.branches(control, bodies, Self::statements);
            }
            Statement::Call { body, after } => {
                let ends = self.ends;
                let always = self.path.always;
                self.statements(body);
                if self.ends > ends {
                    self.path.ended = false;
                    self.path.always = always;
                    self.path.sometimes = 0;
                }
                self.statements(after);
            }
            Statement::Return | Statement::Exit => {
                self.path.ended = true;
                self.ends += 1;
            }
            Statement::Parse(_)
            | Statement::Extract(_)
            | Statement::Peek(_)
            | Statement::Advance { .. }
            | Statement::Emit(_) => {}
        }
    }

    /// Walks alternatives of which one runs, and merges their paths. The choice depends on the
    /// registers in `control`.
    fn branches<T>(
        &mut self,
        control: Set,
        arms: impl IntoIterator<Item = T>,
        mut walk: impl FnMut(&mut Self, T),
    ) {
        let outer = self.control;
        let ends = self.ends;
        let before = mem::take(&mut self.path);
        let mut joined = Path {
            always: Set::MAX,
            sometimes: before.sometimes,
            ended: true,
            ..Path::default()
        };
        for arm in arms {
            self.control = outer | control;
            self.path = Path {
                sometimes: 0,
                ..before.clone()
            };
            walk(self, arm);
            if !self.path.ended {
                for (bit, sources) in self.path.sources.drain() {
                    *joined.sources.entry(bit).or_default() |= sources;
                }
                joined.always &= self.path.always;
                joined.ended = false;
                joined.sometimes |= self.path.sometimes;
            }
        }
        if self.ends > ends {
            joined.sometimes = 0;
        }
        self.control = outer;
        self.path = joined;
    }

    fn load(&mut self, bits: Range<usize>) -> Set {
        let sources = bits
            .filter_map(|bit| self.path.sources.get(&bit))
            .fold(0, |all, sources| all | sources);
        self.read |= sources;
        sources
    }

    fn store(&mut self, bits: Range<usize>, sources: Set) {
        for bit in bits {
            match sources {
                0 => self.path.sources.remove(&bit),
                _ => self.path.sources.insert(bit, sources),
            };
        }
    }

    fn values<'a>(&mut self, exprs: impl IntoIterator<Item = &'a Expr>) -> Set {
        exprs
            .into_iter()
            .fold(0, |all, expr| all | self.value(expr))
    }

    /// Walks an expression, and returns the registers that its value depends on.
    fn value(&mut self, expr: &Expr) -> Set {
        match expr {
            Expr::Constant(_) | Expr::Lookahead { .. } => 0,
            Expr::Load(field) => self.load(bits(field)),
            Expr::Binary { operands, .. } => self.values(&**operands),
            Expr::Choice(parts) => {
                let mut sources = self.value(&parts[0]);
                self.branches(sources, &parts[1..], |walk, arm| sources |= walk.value(arm));
                sources
            }
            Expr::After(code, value) => {
                self.statements(code);
                self.value(value)
            }
            Expr::Hash(_, pieces) | Expr::Extern(_, pieces) | Expr::Checksum { pieces, .. } => {
                self.values(pieces.iter().map(|piece| &piece.value))
            }
            Expr::Apply(call) => self.apply(call),
            Expr::Execute {
                action,
                index,
                site,
            } => self.execute(action, index, *site),
        }
    }

    fn apply(&mut self, call: &TableCall) -> Set {
        let keys = self.values(&call.keys);
        self.branches(keys, &call.actions, |walk, (_, body)| walk.statements(body));
        keys
    }

    fn execute(&mut self, action: &RegisterAction, index: &Expr, site: u32) -> Set {
        let register = action.register;
        let own = Set::unbounded_shl(1, action.register as u32);
        let index = self.value(index);
        let before = self.path.clone();
        let read = mem::take(&mut self.read);
        self.statements(&action.body);
        let inputs = mem::replace(&mut self.read, read);
        let needs = index | self.control | inputs;
        self.path = before;

        let waits = |other: &usize| needs.unbounded_shr(*other as u32) & 1 == 1;
        if (needs | self.path.always | self.path.sometimes) & own != 0 {
            self.conflicts.insert(
                site,
                Conflict {
                    register,
                    other: register,
                },
            );
        } else if let Some(other) = (0..self.after.len())
            .filter(waits)
            .find(|other| self.after[*other] & own != 0)
        {
            self.conflicts.insert(site, Conflict { register, other });
        } else {
            let earlier = (0..self.after.len())
                .filter(waits)
                .fold(needs, |all, other| all | self.after[other]);
            for (at, after) in self.after.iter_mut().enumerate() {
                if at == register || *after & own != 0 {
                    *after |= earlier;
                }
            }
        }
        self.path.always |= own;
        self.path.sometimes |= own;
        needs | own
    }
}
