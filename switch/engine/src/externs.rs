//! The rarer externs, which share one instruction.

use netlr_control::schema::{Field, Table, Type};
use netlr_control::{Digest, Entry, Request};
use netlr_p4::code::{Call, FAILED};
use netlr_p4::ir::{self, ExternKind, GROUP_ID, MEMBER_ID, Program};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::fixed::{self, Fixed, list};
use crate::meter::Meter;
use crate::packet::Packet;
use crate::request::{self, Result};
use crate::{hash, schema, table};

pub(crate) const MEMBER_STATUS: &str = "$ACTION_MEMBER_STATUS";
pub(crate) const GROUP_SIZE: &str = "$MAX_GROUP_SIZE";

/// A switch whose digests nobody takes must not grow without end.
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
    Selector(Fixed),
    /// With its place in the schema.
    Digest(usize, Vec<ir::Named>),
    PortMetadata(Fixed),
}

/// What a deparser has asked of the traffic manager.
#[derive(Default)]
pub(crate) struct Signals {
    pub discard: bool,
    /// A session, and the mirror header.
    pub mirror: Option<(u64, Vec<u8>)>,
    /// What takes the place of the port metadata.
    pub resubmit: Option<u64>,
}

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
                Self::Selector(Fixed::new(fixed::schema(
                    name,
                    "Selector",
                    *groups,
                    id(GROUP_ID),
                    data,
                )))
            }
            ExternKind::Digest(fields) => {
                let index = schema::digests(program).position(|digest| digest.name == *name);
                Self::Digest(index.unwrap_or_default(), fields.clone())
            }
            ExternKind::PortMetadata { key, fields } => {
                let key = Field::new(key, Type::Bits(9));
                let data = fields.iter().map(schema::field).collect();
                Self::PortMetadata(Fixed::new(fixed::schema(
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

    /// [`Call`] says what each takes and gives.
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
                let words = context.input.bytes()[word() as usize..context.cursor].chunks(2);
                return hash::checksum(
                    words.map(|pair| {
                        u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0))
                    }),
                    false,
                );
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
                        return groups
                            .entries
                            .get(&word())
                            .and_then(|group| select(group, word()))
                            .unwrap_or(FAILED);
                    }
                    Extern::Digest(..) if self.digests.len() >= MAX_DIGESTS => {
                        self.lost_digests += 1
                    }
                    Extern::Digest(index, fields) => {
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
                self.signals.get_or_insert_default().mirror = Some((session, header));
            }
            Call::Resubmit => {
                self.signals.get_or_insert_default().resubmit = Some(left_aligned(pieces))
            }
        }
        0
    }
}

/// Joins up to 64 bits, from the highest down.
pub(crate) fn left_aligned(pieces: impl Iterator<Item = (u64, u32)>) -> u64 {
    let join = |(word, free): (u64, u32), (value, bits): (u64, u32)| {
        (word | value.unbounded_shl(free - bits), free - bits)
    };
    pieces.fold((0, 64), join).0
}

fn select(group: &Entry, hash: u64) -> Option<u64> {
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
            _ => return request::invalid("it has only a default entry, with the field `value`"),
        }
        Ok(Vec::new())
    }
}
