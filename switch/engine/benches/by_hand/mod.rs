//! The message handling of `replicate.p4`, written by hand in Rust as a baseline for the engine.

use rustc_hash::FxHashMap;

pub const READ: u8 = 0;
pub const READ_REPLY: u8 = 1;
pub const WRITE: u8 = 2;
pub const WRITE_REPLY: u8 = 3;

/// The offsets of fields in a frame.
pub const ETHER_TYPE: usize = 12;
pub const IP: usize = 14;
pub const PROTOCOL: usize = 23;
pub const IP_SOURCE: usize = 26;
pub const IP_DESTINATION: usize = 30;
pub const UDP_DESTINATION: usize = 36;
pub const OP: usize = 42;
pub const SLOT: usize = 43;
pub const SEQ: usize = 47;
pub const KEY: usize = 51;
pub const LANE: usize = 55;
pub const REQUEST: usize = 57;
const FRAGMENT: usize = 20;
const IP_CHECKSUM: usize = 24;
const UDP_CHECKSUM: usize = 40;
const HEADERS: usize = 61;

#[derive(Clone, Copy, Default)]
struct Pair {
    seq: u32,
    other: u32,
}

#[derive(Default)]
pub struct Tables {
    pub replicas: FxHashMap<(u16, u32), u32>,
    pub readers: FxHashMap<u32, u16>,
    pub route: FxHashMap<u32, u16>,
    pub host: FxHashMap<u16, (u64, u32)>,
    pub group: Vec<u16>,
}

pub struct ByHand {
    tables: Tables,
    last_request: Vec<u32>,
    sequencer: u32,
    tallies: Vec<Pair>,
    claims: Vec<Pair>,
    newest: Vec<Pair>,
    round_robin: u32,
    messages: [u64; 4],
    leaving: Vec<u8>,
}

fn read_u16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

fn read_u32(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

pub fn put(frame: &mut [u8], at: usize, bytes: &[u8]) {
    frame[at..at + bytes.len()].copy_from_slice(bytes);
}

impl ByHand {
    pub fn new(tables: Tables) -> Self {
        let pairs = || vec![Pair::default(); 1 << 16];
        Self {
            tables,
            last_request: vec![0; 1 << 16],
            sequencer: 0,
            tallies: pairs(),
            claims: pairs(),
            newest: pairs(),
            round_robin: 0,
            messages: [0; 4],
            leaving: Vec::new(),
        }
    }

    pub fn process(&mut self, port: u16, frame: &[u8], mut send: impl FnMut(u16, &[u8])) {
        let Some(headers) = frame.first_chunk::<HEADERS>() else {
            return;
        };
        let is_udp = read_u16(headers, ETHER_TYPE) == 0x0800
            && headers[IP] & 15 == 5
            && read_u16(headers, FRAGMENT) & 0x1fff == 0
            && headers[PROTOCOL] == 17;
        if !is_udp || read_u16(headers, UDP_DESTINATION) != 1234 {
            return;
        }
        let op = headers[OP];
        let slot = usize::from(read_u32(headers, SLOT) as u16);
        let seq = read_u32(headers, SEQ);
        let key = read_u32(headers, KEY);
        self.messages[usize::from(op & 3)] += 1;
        match op {
            READ => {
                let reader = self.reader(slot, key);
                if let Some(&port) = self.tables.readers.get(&reader) {
                    send(
                        port,
                        egress(&self.tables, port, frame, seq, &mut self.leaving),
                    );
                }
            }
            WRITE => {
                if self.admit(
                    slot,
                    key,
                    read_u16(headers, LANE),
                    read_u32(headers, REQUEST),
                ) {
                    for &port in &self.tables.group {
                        send(
                            port,
                            egress(&self.tables, port, frame, self.sequencer, &mut self.leaving),
                        );
                    }
                }
            }
            _ => {
                let source = self
                    .tables
                    .replicas
                    .get(&(port, read_u32(headers, IP_SOURCE)))
                    .copied();
                if let Some(source) = source
                    && seq >= self.newest[slot].seq
                {
                    self.newest[slot] = Pair { seq, other: source };
                }
                if (op != WRITE_REPLY || self.commits(slot, seq, source.unwrap_or(0)))
                    && let Some(&port) = self.tables.route.get(&read_u32(headers, IP_DESTINATION))
                {
                    send(port, frame);
                }
            }
        }
    }

    fn reader(&mut self, slot: usize, key: u32) -> u32 {
        let claim = self.claims[slot];
        if claim.seq != 0 && claim.other == key && self.newest[slot].other != 0 {
            return self.newest[slot].other;
        }
        self.round_robin = if self.round_robin <= 1 {
            8
        } else {
            self.round_robin >> 1
        };
        self.round_robin
    }

    fn admit(&mut self, slot: usize, key: u32, lane: u16, request: u32) -> bool {
        let last = &mut self.last_request[usize::from(lane)];
        let claim = &mut self.claims[slot];
        if request <= *last {
            return false;
        }
        *last = request;
        self.sequencer += 1;
        let granted = claim.seq == 0 || claim.other == key;
        if granted {
            *claim = Pair {
                seq: self.sequencer,
                other: key,
            };
        }
        granted
    }

    fn commits(&mut self, slot: usize, seq: u32, source: u32) -> bool {
        let tally = &mut self.tallies[usize::from(seq as u16)];
        if seq < tally.seq {
            return false;
        }
        *tally = Pair {
            seq,
            other: if seq == tally.seq {
                tally.other | source
            } else {
                source
            },
        };
        let done = tally.other & 15 == 15;
        if done && self.claims[slot].seq == seq {
            self.claims[slot].seq = 0;
        }
        done
    }
}

fn egress<'a>(
    tables: &Tables,
    port: u16,
    frame: &[u8],
    seq: u32,
    leaving: &'a mut Vec<u8>,
) -> &'a [u8] {
    leaving.clear();
    leaving.extend_from_slice(frame);
    put(leaving, SEQ, &seq.to_be_bytes());
    if let Some((mac, ip)) = tables.host.get(&port) {
        put(leaving, 0, &mac.to_be_bytes()[2..]);
        put(leaving, IP_DESTINATION, &ip.to_be_bytes());
        put(leaving, UDP_CHECKSUM, &[0; 2]);
    }
    let words = (IP..IP + 20).step_by(2).filter(|at| *at != IP_CHECKSUM);
    let sum: u32 = words.map(|at| u32::from(read_u16(leaving, at))).sum();
    let sum = (sum >> 16) + (sum & 0xffff);
    put(
        leaving,
        IP_CHECKSUM,
        &(!((sum + (sum >> 16)) as u16)).to_be_bytes(),
    );
    leaving
}
