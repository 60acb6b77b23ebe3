//! Finds a register that one packet touches twice, and registers that each wait for the other.
//!
//! A register lives in one stage, and what uses its result comes in a later one. Two accesses that
//! each have a condition of their own may exclude each other, so they pass unless one needs the other.

use std::collections::{BTreeMap, HashMap};
use std::mem;
use std::ops::Range;

use crate::diagnostic::{Diagnostic, Span, error};
use crate::ir::{Expr, Field, Register, RegisterAction, Statement, TableCall};

/// A bit for each register. No program that fits has more, and the others are not checked.
type Set = u128;

/// `sites` has the place of each access.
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
    let warning = |(site, (register, other)): (u32, (usize, usize))| {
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
    walk.faults.into_iter().map(warning).collect()
}

#[derive(Default)]
struct Walk {
    path: Path,
    /// The registers whose results decide that this code runs.
    control: Set,
    /// Those whose results have been read, which is how an action's inputs are found.
    read: Set,
    /// How many `return`s and `exit`s there have been.
    ends: usize,
    /// For each register, those that must be in an earlier stage.
    after: Vec<Set>,
    /// For a site, its register and the one that it conflicts with.
    faults: BTreeMap<u32, (usize, usize)>,
}

#[derive(Clone, Default)]
struct Path {
    /// For a bit of memory, the registers that its value comes from.
    sources: HashMap<usize, Set>,
    /// What every packet that gets here has touched.
    always: Set,
    /// What some packet has touched that is then sure to get here.
    sometimes: Set,
    ended: bool,
}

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
                let control = cases
                    .iter()
                    .fold(0, |all, (test, _)| all | self.value(test));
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

    /// Walks alternatives, of which one runs.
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
                self.path
                    .sources
                    .drain()
                    .for_each(|(bit, sources)| *joined.sources.entry(bit).or_default() |= sources);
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

    /// The registers that it comes from.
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
        let needs = index | self.control | mem::replace(&mut self.read, read);
        self.path = before;

        let waits = |other: &usize| needs.unbounded_shr(*other as u32) & 1 == 1;
        if (needs | self.path.always | self.path.sometimes) & own != 0 {
            self.faults.insert(site, (register, register));
        } else if let Some(other) = (0..self.after.len())
            .filter(waits)
            .find(|other| self.after[*other] & own != 0)
        {
            self.faults.insert(site, (register, other));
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
