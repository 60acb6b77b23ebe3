//! One message, at a receiver.

use std::collections::BTreeMap;

use netlr_api::Nanos;
use netlr_api::wire::{Header, RECEIPT};

use super::{PACKETS_PER_RECEIPT, WINDOW};
use crate::stack::Part;

#[derive(Default)]
pub(super) struct Incoming {
    pub heard: Nanos,
    /// 0 until a packet has said.
    count: u16,
    /// How many receive it.
    copies: u8,
    /// The packets before `next`.
    bytes: Vec<u8>,
    next: u16,
    ahead: BTreeMap<u16, Vec<u8>>,
    /// The packets before this one are known to have been sent.
    sent: u16,
    /// What is missing before this one has been asked for.
    asked: u16,
    /// What `next` was in the last receipt.
    reported: u16,
}

/// With the packets that are missing.
type Receipt = (Header, Vec<u8>);

impl Incoming {
    pub fn is_complete(&self) -> bool {
        self.count > 0 && self.next >= self.count
    }

    /// Takes a packet, or with no part a nudge. Returns the body if that completes it, and a receipt if one is due.
    pub fn take(
        &mut self,
        now: Nanos,
        header: &Header,
        part: Option<(&Part, &[u8])>,
    ) -> (Option<Vec<u8>>, Option<Receipt>) {
        let was_complete = self.is_complete();
        (self.heard, self.copies) = (now, self.copies.max(header.group));
        match part {
            Some(_) if was_complete => return (None, None),
            Some((part, bytes)) => self.add(part, bytes),
            None => (self.sent, self.asked) = (self.sent.max(header.seq.get() as u16), 0),
        }
        // No more than a window, so that a receiver on a slow link is sent no more than it can take.
        let limit = self.sent.min(self.next.saturating_add(WINDOW));
        let missing =
            (self.asked.max(self.next)..limit).filter(|index| !self.ahead.contains_key(index));
        let missing: Vec<u8> = missing.flat_map(u16::to_be_bytes).collect();
        self.asked = self.asked.max(limit);

        let whole = (self.is_complete() && !was_complete).then(|| std::mem::take(&mut self.bytes));
        if part.is_some()
            && whole.is_none()
            && missing.is_empty()
            && self.next - self.reported < PACKETS_PER_RECEIPT
        {
            return (None, None);
        }
        self.reported = self.next;
        (
            whole,
            Some((
                Header {
                    op: RECEIPT,
                    seq: u32::from(self.next).into(),
                    group: self.copies,
                    ..Header::default()
                },
                missing,
            )),
        )
    }

    fn add(&mut self, part: &Part, bytes: &[u8]) {
        let index = part.index.get();
        (self.count, self.sent) = (part.count.get(), self.sent.max(index + 1));
        if index > self.next {
            self.ahead.insert(index, bytes.to_vec());
        } else if index == self.next {
            self.bytes.extend_from_slice(bytes);
            self.next += 1;
        }
        while let Some(bytes) = self.ahead.remove(&self.next) {
            self.bytes.extend(bytes);
            self.next += 1;
        }
    }
}
