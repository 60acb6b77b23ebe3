//! Runs the IR on one packet.

use netlr_p4::ir::{Expr, Field, Gress, Header, Next, RegisterAction, State, Statement, TableCall, WORD};

use crate::Counters;
use crate::digest::{Checksum, Hash};

/// The values of `parser_err`.
const NO_MATCH: u16 = 1;
const PARTIAL_HEADER: u16 = 2;
const TIMEOUT: u16 = 8;

const MAX_PARSER_STEPS: usize = 256;

/// A packet's variables.
pub(crate) struct Memory(Vec<u8>);

impl Memory {
    /// With a spare word, since a field's window may reach past the last header.
    pub fn new(bytes: usize) -> Self {
        Self(vec![0; bytes + WORD])
    }

    #[inline]
    fn word(&self, offset: usize) -> u64 {
        u64::from_be_bytes(self.0[offset..offset + WORD].try_into().expect("the range is one word"))
    }

    #[inline]
    fn set_word(&mut self, offset: usize, word: u64) {
        self.0[offset..offset + WORD].copy_from_slice(&word.to_be_bytes());
    }

    #[inline]
    pub fn load(&self, field: &Field) -> u64 {
        self.word(field.offset as usize) >> field.shift & field.mask
    }

    /// `value` must fit the field.
    #[inline]
    fn store(&mut self, field: &Field, value: u64) {
        let kept = self.word(field.offset as usize) & field.keep;
        self.set_word(field.offset as usize, kept | value << field.shift | field.mark);
    }

    pub fn assigned(&self, field: &Field) -> Option<u64> {
        (self.word(field.offset as usize) & field.mark != 0).then(|| self.load(field))
    }
}

/// Anything but `Next` skips statements until something ends it.
#[derive(Clone, Copy, PartialEq)]
enum Flow {
    Next,
    Return,
    Exit,
}

pub(crate) struct Interpreter<'a> {
    state: &'a mut crate::State,
    pipe: usize,
    unparsed: &'a [u8],
    output: &'a mut Vec<u8>,
    flow: Flow,
    parser_error: u16,
    bad_index: bool,
}

impl<'a> Interpreter<'a> {
    pub fn new(state: &'a mut crate::State, pipe: usize, input: &'a [u8], output: &'a mut Vec<u8>) -> Self {
        Self { state, pipe, unparsed: input, output, flow: Flow::Next, parser_error: 0, bad_index: false }
    }

    /// Appends the packet to the output, or counts its drop and returns false.
    pub fn run(mut self, gress: &Gress, now_ns: u64, drop_on_error: bool, counters: &mut Counters) -> bool {
        self.state.memory.0[..gress.memory_bytes].fill(0);
        self.state.memory.store(&gress.timestamp, now_ns & gress.timestamp.mask);
        self.block(&gress.parser);
        if self.parser_error != 0 {
            if drop_on_error {
                counters.dropped_parser_error += 1;
                return false;
            }
            self.state.memory.store(&gress.parser_error, self.parser_error.into());
        }
        self.block(&gress.control);
        if self.bad_index {
            counters.dropped_bad_register_index += 1;
            return false;
        }
        if self.state.memory.load(&gress.drop) & 1 != 0 {
            counters.dropped_by_program += 1;
            return false;
        }
        self.block(&gress.deparser);
        self.output.extend_from_slice(self.unparsed);
        true
    }

    fn block(&mut self, code: &[Statement]) {
        self.statements(code);
        self.flow = Flow::Next;
    }

    fn statements(&mut self, code: &[Statement]) {
        for statement in code {
            if self.flow != Flow::Next {
                return;
            }
            match statement {
                Statement::Assign(field, value) => {
                    let value = self.value(value);
                    if self.flow == Flow::Next {
                        self.state.memory.store(field, value);
                    }
                }
                Statement::If(test, yes, no) => {
                    let branch = if self.value(test) != 0 { yes } else { no };
                    self.statements(branch);
                }
                Statement::Evaluate(value) => drop(self.value(value)),
                Statement::Copy { from, to } => self.state.memory.0.copy_within(from.clone(), *to),
                Statement::Clear(range) => self.state.memory.0[range.clone()].fill(0),
                Statement::Call { body, after } => {
                    self.statements(body);
                    let exited = self.flow == Flow::Exit;
                    self.flow = Flow::Next;
                    self.statements(after);
                    self.flow = if exited { Flow::Exit } else { Flow::Next };
                }
                Statement::Count { counter, index } => {
                    let index = self.value(index);
                    if self.flow == Flow::Next
                        && !self.state.counters[*counter].count(index, self.state.frame_bytes)
                    {
                        (self.bad_index, self.flow) = (true, Flow::Exit);
                    }
                }
                Statement::Return => self.flow = Flow::Return,
                Statement::Exit => self.flow = Flow::Exit,
                Statement::Parse(states) => self.parse(states),
                Statement::Extract(Header { offset, bytes }) => {
                    if let Some(header) = self.take(*bytes) {
                        self.state.memory.set_word(*offset, 1);
                        self.state.memory.0[offset + WORD..][..*bytes].copy_from_slice(header);
                    }
                }
                Statement::Advance { bytes } => drop(self.take(*bytes)),
                Statement::Emit(Header { offset, bytes }) => {
                    if self.state.memory.word(*offset) != 0 {
                        self.output.extend_from_slice(&self.state.memory.0[offset + WORD..][..*bytes]);
                    }
                }
            }
        }
    }

    /// Most operands are leaves, which this takes without a call.
    #[inline(always)]
    fn value(&mut self, expr: &Expr) -> u64 {
        match expr {
            Expr::Constant(value) => *value,
            Expr::Load(field) => self.state.memory.load(field),
            _ => self.compute(expr),
        }
    }

    fn compute(&mut self, expr: &Expr) -> u64 {
        match expr {
            Expr::Constant(_) | Expr::Load(_) => self.value(expr),
            Expr::Binary { op, mask, operands } => {
                op.apply(self.value(&operands[0]), self.value(&operands[1]), *mask)
            }
            Expr::Choice(parts) => {
                let chosen = if self.value(&parts[0]) != 0 { &parts[1] } else { &parts[2] };
                self.value(chosen)
            }
            Expr::After(code, value) => {
                self.statements(code);
                self.value(value)
            }
            Expr::Apply(call) => self.apply(call),
            Expr::Execute { action, index } => {
                let index = self.value(index);
                self.execute(action, index)
            }
            Expr::Hash(algorithm, pieces) => self.hash(Hash::new(*algorithm), pieces),
            Expr::Checksum { pieces, zeros_as_ones } => {
                let mut checksum = Checksum::default();
                for piece in pieces {
                    checksum.add(self.value(&piece.value), piece.bits);
                }
                checksum.finish(*zeros_as_ones)
            }
            Expr::Lookahead { bits } => {
                let unparsed = self.unparsed;
                let bytes = self.take(bits.div_ceil(8) as usize).unwrap_or_default();
                self.unparsed = unparsed;
                bytes.iter().fold(0, |value, byte| value << 8 | u64::from(*byte)) >> (bits.wrapping_neg() % 8)
            }
        }
    }

    #[inline(never)]
    fn hash(&mut self, mut hash: Hash, pieces: &[netlr_p4::ir::Piece]) -> u64 {
        for piece in pieces {
            hash.add(self.value(&piece.value), piece.bits);
        }
        hash.finish()
    }

    /// Pushes the values onto the key stack, and returns where they start.
    #[inline]
    fn push_keys(&mut self, keys: &[Expr]) -> usize {
        let start = self.state.keys.len();
        for key in keys {
            let value = self.value(key);
            self.state.keys.push(value);
        }
        start
    }

    #[inline(never)]
    fn apply(&mut self, call: &TableCall) -> u64 {
        let start = self.push_keys(&call.keys);
        let crate::State { memory, tables, keys, .. } = &mut *self.state;
        let (invocation, hit) = tables[call.table].lookup(&keys[start..]);
        let (action, (parameters, body)) = (invocation.action, &call.actions[invocation.action]);
        for (field, argument) in parameters.iter().zip(&invocation.arguments) {
            memory.store(field, *argument);
        }
        keys.truncate(start);
        self.statements(body);
        (action as u64) << 1 | u64::from(hit)
    }

    #[inline(never)]
    fn execute(&mut self, action: &RegisterAction, index: u64) -> u64 {
        let Some(&mut entry) = self.state.registers.entry(action.register, self.pipe, index) else {
            // What the ASIC does with such an index depends on how its compiler laid the array out.
            (self.bad_index, self.flow) = (true, Flow::Exit);
            return 0;
        };
        for (field, shift) in &action.value {
            self.state.memory.store(field, entry >> shift & field.mask);
        }
        if let Some(result) = &action.result {
            self.state.memory.store(result, 0);
        }
        self.statements(&action.body);
        let memory = &self.state.memory;
        let entry = action.value.iter().fold(0, |entry, (field, shift)| entry | memory.load(field) << shift);
        self.state.registers.set(action.register, self.pipe, index, entry);
        action.result.as_ref().map_or(0, |result| memory.load(result))
    }

    #[inline]
    fn take(&mut self, bytes: usize) -> Option<&'a [u8]> {
        let taken = self.unparsed.split_off(..bytes);
        if taken.is_none() {
            self.fail(PARTIAL_HEADER);
        }
        taken
    }

    fn fail(&mut self, error: u16) {
        (self.parser_error, self.flow) = (error, Flow::Exit);
    }

    #[inline(never)]
    fn parse(&mut self, states: &[State]) {
        let mut state = &states[0];
        for _ in 0..MAX_PARSER_STEPS {
            self.statements(&state.body);
            let start = self.push_keys(&state.select);
            let keys = &self.state.keys[start..];
            let mut cases = state.cases.iter();
            let case = cases
                .find(|(patterns, _)| patterns.iter().zip(keys).all(|(pattern, key)| pattern.matches(*key)));
            self.state.keys.truncate(start);
            match case {
                _ if self.flow != Flow::Next => return,
                Some((_, Next::State(next))) => state = &states[*next],
                Some((_, Next::Accept)) => return,
                Some((_, Next::Reject)) => return self.fail(0),
                None => return self.fail(NO_MATCH),
            }
        }
        self.fail(TIMEOUT);
    }
}
