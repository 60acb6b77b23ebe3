//! The less common externs, such as meters, selectors and digests, which all run through
//! `Instruction::Extern`.

use netlr_control::schema::{Field, Signature, Table, Type};
use netlr_control::{Digest, Entry, Request};
use netlr_p4::code::{Call, FAILED};
use netlr_p4::ir::{self, ExternKind, GROUP_ID, MEMBER_ID, Program};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::fixed::{self, FixedTable, list};
use crate::meter::Meter;
use crate::packet::Packet;
use crate::request::{self, Result};
use crate::{hash, table};

pub(crate) const MEMBER_STATUS: &str = "$ACTION_MEMBER_STATUS";
pub(crate) const GROUP_SIZE: &str = "$MAX_GROUP_SIZE";

/// The limit on queued digests, so that a switch whose digests nobody takes does not grow without
/// end.
const MAX_DIGESTS: usize = 2048;

pub(crate) struct Externs {
    pub all: Vec<Extern>,
    pub random: Xoshiro256PlusPlus,
    pub digests: Vec<Digest>,
    pub lost_digests: u64,
    pub signals: Option<Signals>,
}

pub(crate) enum Extern {
    Meter(Meter),
    Parameter(Parameter),
    Selector(FixedTable),
    Digest {
        /// The digest's index in the schema.
        index: usize,
        fields: Vec<ir::Named>,
    },
    PortMetadata(FixedTable),
}

/// The requests that a deparser has made of the traffic manager for the current packet.
#[derive(Default)]
pub(crate) struct Signals {
    pub discard: bool,
    pub mirror: Option<MirrorRequest>,
    /// The resubmit header, which takes the place of the port metadata on the second pass.
    pub resubmit: Option<u64>,
}

pub(crate) struct MirrorRequest {
    pub session: u64,
    /// The bytes that go in front of the mirrored frame.
    pub header: Vec<u8>,
}

/// The parts of the current packet's state that an extern may read.
pub(crate) struct Context<'a> {
    pub now: u64,
    pub pipe: usize,
    pub input: &'a Packet,
    pub cursor: usize,
}

impl Extern {
    fn new(ir::Extern { name, kind }: &ir::Extern, program: &Program) -> Self {
        let id = |name| Field::new(name, Type::Integer(32));
        match kind {
            ExternKind::Meter(meter) => Self::Meter(Meter::new(*meter)),
            &ExternKind::Parameter { bits, initial } => Self::Parameter(Parameter {
                bits,
                initial,
                value: initial,
            }),
            ExternKind::Selector { groups, .. } => {
                let status = Field::new(MEMBER_STATUS, Type::Bool).repeated();
                let data = vec![
                    id(MEMBER_ID).repeated(),
                    status,
                    id(GROUP_SIZE),
                    id("$ADT_OFFSET"),
                ];
                Self::Selector(FixedTable::new(fixed::schema(
                    name,
                    "Selector",
                    *groups,
                    id(GROUP_ID),
                    data,
                )))
            }
            ExternKind::Digest(fields) => {
                let index = digest_signatures(program).position(|digest| digest.name == *name);
                Self::Digest {
                    index: index.unwrap_or_default(),
                    fields: fields.clone(),
                }
            }
            ExternKind::PortMetadata { key, fields } => {
                let key = Field::new(key, Type::Bits(9));
                let data = fields.iter().map(fixed::field).collect();
                Self::PortMetadata(FixedTable::new(fixed::schema(
                    name,
                    "PortMetadata",
                    288,
                    key,
                    data,
                )))
            }
        }
    }
}

/// Returns the signatures of the digests that a packet can reach, in the schema's order.
pub(crate) fn digest_signatures(program: &Program) -> impl Iterator<Item = Signature> {
    program
        .externs
        .iter()
        .filter(|it| !program.unused.contains(&it.name))
        .filter_map(|it| match &it.kind {
            ExternKind::Digest(fields) => Some(Signature {
                name: it.name.clone(),
                fields: fields.iter().map(fixed::field).collect(),
            }),
            _ => None,
        })
}

impl Externs {
    pub fn new(program: &Program) -> Self {
        let all = program
            .externs
            .iter()
            .map(|it| Extern::new(it, program))
            .collect();
        Self {
            all,
            random: Xoshiro256PlusPlus::seed_from_u64(0),
            digests: Vec::new(),
            lost_digests: 0,
            signals: None,
        }
    }

    /// Runs one extern call. Each piece is an argument's value and its width. [`Call`] documents
    /// the arguments and the result of each call.
    #[inline(never)]
    pub fn call(
        &mut self,
        call: Call,
        mut pieces: impl Iterator<Item = (u64, u32)>,
        context: Context<'_>,
    ) -> u64 {
        let mut word = || pieces.next().map_or(0, |(value, _)| value);
        match call {
            Call::Random => return self.random.next_u64(),
            Call::Cursor => return context.cursor as u64,
            Call::ChecksumSince => {
                let start = word() as usize;
                let parsed = &context.input.bytes()[start..context.cursor];
                let words = parsed
                    .chunks(2)
                    .map(|pair| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0)));
                return hash::checksum(words, false);
            }
            Call::Meter(at) | Call::Parameter(at) | Call::Select(at) | Call::Digest(at) => {
                match &mut self.all[at as usize] {
                    Extern::Meter(meter) => {
                        let index = word();
                        let colour = word();
                        let bytes = context.input.wire_len(word() as u32);
                        return meter
                            .execute(context.now, context.pipe, index, colour, bytes)
                            .map_or(FAILED, u64::from);
                    }
                    Extern::Parameter(parameter) => return parameter.value,
                    Extern::Selector(groups) => {
                        let Some(group) = groups.entries.get(&word()) else {
                            return FAILED;
                        };
                        return select_member(group, word()).unwrap_or(FAILED);
                    }
                    Extern::Digest { .. } if self.digests.len() >= MAX_DIGESTS => {
                        self.lost_digests += 1
                    }
                    Extern::Digest { index, fields } => {
                        let mut words = pieces.map(|(value, _)| value);
                        let values = fields
                            .iter()
                            .map(|field| table::join(field, &mut words))
                            .collect();
                        self.digests.push(Digest {
                            index: *index,
                            values,
                        });
                    }
                    Extern::PortMetadata(_) => {}
                }
            }
            Call::Discard => self.signals.get_or_insert_default().discard = true,
            Call::Mirror => {
                let session = word();
                let mut header = Vec::new();
                hash::bytes(pieces, |bytes| header.extend(bytes));
                self.signals.get_or_insert_default().mirror =
                    Some(MirrorRequest { session, header });
            }
            Call::Resubmit => {
                self.signals.get_or_insert_default().resubmit = Some(left_aligned(pieces))
            }
        }
        0
    }
}

/// Concatenates pieces of up to 64 bits in all, starting at the word's most significant bit.
pub(crate) fn left_aligned(pieces: impl Iterator<Item = (u64, u32)>) -> u64 {
    let mut word = 0;
    let mut free_bits = 64;
    for (value, bits) in pieces {
        free_bits -= bits;
        word |= value.unbounded_shl(free_bits);
    }
    word
}

/// Picks one of a group's enabled members by the hash. Returns `None` if no member is enabled.
fn select_member(group: &Entry, hash: u64) -> Option<u64> {
    let members = list(group, MEMBER_ID)
        .iter()
        .zip(list(group, MEMBER_STATUS));
    let mut live = members
        .filter(|(_, status)| **status == 1)
        .map(|(member, _)| *member);
    let place = hash.checked_rem(live.clone().count() as u64)?;
    live.nth(place as usize)
}

/// A `RegisterParam`, which is a table with only a default entry.
pub(crate) struct Parameter {
    bits: u32,
    initial: u64,
    value: u64,
}

impl Parameter {
    const FIELD: &str = "value";

    pub fn schema(&self, name: &str) -> Table {
        let data = vec![Field::new(Self::FIELD, Type::Bits(self.bits))];
        Table {
            name: name.into(),
            kind: "RegisterParam".into(),
            size: 1,
            data,
            ..Table::default()
        }
    }

    pub fn control(&mut self, request: &Request) -> Result<Vec<Entry>> {
        let entry = request.entry();
        match (request, &entry.key[..], &entry.data[..]) {
            (Request::Read(_) | Request::ReadDefault(_), [], _) => {
                return Ok(vec![Entry::new(&entry.table).data(Self::FIELD, self.value)]);
            }
            (Request::ResetDefault(_) | Request::Delete(_), [], _) => self.value = self.initial,
            (Request::Modify(_), [], [(name, value)]) if name == Self::FIELD => {
                self.value = request::number(value, name, self.bits)? as u64;
            }
            _ => {
                return request::invalid(
                    "the table has only a default entry, with the field `value`",
                );
            }
        }
        Ok(Vec::new())
    }
}
