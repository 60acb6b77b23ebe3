//! The flat code that the engine runs: instructions with jumps, over an array of 64-bit slots.

use crate::ir::{Algorithm, Op};

/// The index of a 64-bit word in a packet's memory.
pub type Slot = u32;
/// The index of an instruction.
pub type Label = u32;

/// The slot that always holds all ones, so that a constant is an [`Operand`] like any other.
pub const ONES: Slot = 0;
/// The slot with the time in nanoseconds, which the engine sets for each packet.
pub const NOW: Slot = 1;
pub(crate) const FIRST_VARIABLE: Slot = 2;

/// The bit that is set in the slot of a `@presence` field once the program has assigned the field.
pub const ASSIGNED: u64 = 1 << 63;

/// The words and the checks of an `Extract` start less than this far from the cursor.
pub const EXTRACT_BYTES: u32 = 256;

/// The code of an ingress or an egress: its parser, control and deparser.
#[derive(Debug)]
pub struct Code {
    pub instructions: Vec<Instruction>,
    pub slots: usize,
    /// The slots that must be 0 at the start. The others are written before they are read.
    pub zeroed: Vec<Slot>,
    /// The slots that the engine reads once the packet is sent.
    pub outputs: Vec<Slot>,
    /// The most bytes that the deparser can emit.
    pub emitted_bytes: usize,
}

/// A value to read: a slot, shifted right and then masked.
#[derive(Clone, Copy, Debug)]
pub struct Operand {
    pub slot: Slot,
    pub shift: u32,
    pub mask: u64,
}

impl Operand {
    pub(crate) fn constant(value: u64) -> Self {
        Self {
            slot: ONES,
            shift: 0,
            mask: value,
        }
    }

    pub(crate) fn whole(slot: Slot) -> Self {
        Self {
            slot,
            shift: 0,
            mask: u64::MAX,
        }
    }

    /// Returns the operand's value, given its slot's contents.
    #[inline]
    pub fn of(&self, word: u64) -> u64 {
        word >> self.shift & self.mask
    }
}

/// The bits of a slot that a value is written to.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub slot: Slot,
    pub shift: u32,
    /// The slot's bits that stay as they are.
    pub keep: u64,
    /// Bits that are set whatever the value.
    pub set: u64,
}

impl Target {
    pub(crate) fn whole(slot: Slot) -> Self {
        Self {
            slot,
            shift: 0,
            keep: 0,
            set: 0,
        }
    }

    /// Returns `word` with `value` stored in it. The value must fit.
    #[inline]
    pub fn put(&self, word: u64, value: u64) -> u64 {
        word & self.keep | value << self.shift | self.set
    }
}

/// A condition that holds if a slot's masked bits are in the range from `low` to `low + span`,
/// which may wrap around.
#[derive(Clone, Copy, Debug)]
pub struct Test {
    pub slot: Slot,
    pub mask: u64,
    pub low: u64,
    pub span: u64,
}

impl Test {
    #[inline]
    pub fn holds(&self, word: u64) -> bool {
        (word & self.mask).wrapping_sub(self.low) <= self.span
    }

    /// Returns the opposite test. The range must leave out at least one value.
    pub(crate) fn negated(self) -> Self {
        Self {
            low: self.low.wrapping_add(self.span).wrapping_add(1),
            span: !self.span - 1,
            ..self
        }
    }
}

/// Up to eight bytes of a packet, which lie in the high end of a slot.
#[derive(Clone, Copy, Debug)]
pub struct Word {
    pub slot: Slot,
    /// The offset from the start of the bytes that the instruction reads or writes.
    pub offset: u32,
    pub bytes: u32,
}

/// A [`Test`] that reads the packet's eight bytes at an offset from the cursor, instead of a slot.
#[derive(Clone, Copy, Debug)]
pub struct Check {
    pub offset: u32,
    pub test: Test,
}

/// Part of a checksum: the masked bits of a slot, rotated to their place in a 16-bit word.
#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub slot: Slot,
    pub mask: u64,
    pub rotation: u32,
    /// The term counts only if this slot is not 0.
    pub valid: Slot,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DropCause {
    Program,
    ParserError,
    BadIndex,
}

/// A call of an extern that is too rare to have an instruction of its own. The number in a variant
/// is an index into the program's externs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    /// Returns 64 random bits.
    Random,
    /// Takes an index, a colour and the number of bytes to leave uncounted. Returns a colour, or
    /// [`FAILED`].
    Meter(u32),
    /// Returns the value of a `RegisterParam`.
    Parameter(u32),
    /// Takes a selector's group and a hash. Returns a member's id, or [`FAILED`].
    Select(u32),
    /// Takes the words of the digest's fields.
    Digest(u32),
    /// Takes a session, then the mirror header.
    Mirror,
    /// Takes the resubmit header.
    Resubmit,
    /// The packet is dropped once it is deparsed.
    Discard,
    /// Returns the number of bytes parsed so far.
    Cursor,
    /// Takes an earlier cursor, and returns the checksum of the bytes parsed since.
    ChecksumSince,
}

/// The result of a [`Call`] that failed.
pub const FAILED: u64 = u64::MAX;

#[derive(Clone, Debug)]
#[repr(u8)]
pub enum Instruction {
    Set {
        slot: Slot,
        keep: u64,
        bits: u64,
    },
    Move {
        to: Target,
        from: Operand,
    },
    Compute {
        op: Op,
        to: Slot,
        mask: u64,
        a: Operand,
        b: Operand,
    },
    Hash {
        algorithm: Algorithm,
        to: Slot,
        pieces: Box<[(Operand, u32)]>,
    },
    Checksum {
        zeros_as_ones: bool,
        to: Slot,
        terms: Box<[Term]>,
    },

    Jump(Label),
    JumpIf {
        target: Label,
        test: Test,
    },
    /// Jumps if `a == b` evaluates to `when`.
    JumpIfEqual {
        when: bool,
        target: Label,
        a: Operand,
        b: Operand,
    },
    /// Jumps if `a < b` evaluates to `when`.
    JumpIfLess {
        when: bool,
        target: Label,
        a: Operand,
        b: Operand,
    },

    /// Looks up a table, and jumps to the action's code. `to` gets twice the action's index, plus 1
    /// on a hit.
    Apply {
        table: u32,
        to: Slot,
        keys: Box<[Operand]>,
        actions: Box<[Label]>,
    },
    /// Loads an argument of the action that the last `Apply` chose.
    Argument {
        index: u32,
        to: Target,
    },
    /// Puts a register's entry in `to`, and its index in the slot after that.
    Load {
        register: u32,
        to: Slot,
        bad_index: Label,
        index: Operand,
    },
    /// Writes back the two slots of a `Load`.
    Store {
        register: u32,
        from: Slot,
    },
    Count {
        counter: u32,
        adjust: u32,
        bad_index: Label,
        index: Operand,
    },
    Extern {
        call: Call,
        to: Slot,
        pieces: Box<[(Operand, u32)]>,
    },

    /// Reads words at the cursor and advances it. Jumps to `otherwise` instead if fewer than
    /// `needs` bytes are left, or if a check fails. Each slot gets eight bytes, even if its word is
    /// shorter.
    Extract {
        needs: u32,
        advance: u32,
        otherwise: Label,
        checks: Box<[Check]>,
        words: Box<[Word]>,
    },
    Emit {
        bytes: u32,
        words: Box<[Word]>,
    },
    /// Ends the run. Appends the input, from `rewind` bytes before the cursor, to the output, and
    /// then writes the eight bytes of each patch over the appended bytes, in order.
    Send {
        rewind: u32,
        patches: Box<[Word]>,
    },
    Drop(DropCause),
}
