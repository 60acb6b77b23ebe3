//! The receiver's state for one streamed message.

use std::collections::BTreeMap;

use netlr_api::Nanos;
use netlr_api::wire::{Header, RECEIPT};

use super::window::{PACKETS_PER_RECEIPT, WINDOW};
use crate::fragment::FragmentHeader;

#[derive(Default)]
pub(super) struct Incoming {
    /// The time of the last fragment or nudge.
    pub last_heard: Nanos,
    /// The number of fragments in the message, or 0 until one has arrived.
    count: u16,
    /// The number of hosts that receive the message.
    receivers: u8,
    /// The payloads of the fragments before `next`, in order.
    bytes: Vec<u8>,
    /// The index of the first fragment that has not arrived.
    next: u16,
    /// The payloads of the fragments after `next`, by index.
    out_of_order: BTreeMap<u16, Vec<u8>>,
    /// The fragments before this index are known to have been sent.
    sent: u16,
    /// The missing fragments before this index have already been requested.
    requested: u16,
    /// The value of `next` in the last receipt.
    reported: u16,
}

pub(super) struct Receipt {
    pub header: Header,
    /// The indices of the missing fragments, as big-endian 16-bit numbers.
    pub missing: Vec<u8>,
}

impl Incoming {
    pub fn is_complete(&self) -> bool {
        self.count > 0 && self.next >= self.count
    }

    /// Handles a fragment, or a nudge if `fragment` is `None`. Returns the message's body if it has
    /// just become complete, and a receipt if one is due.
    pub fn receive(
        &mut self,
        now: Nanos,
        header: &Header,
        fragment: Option<(&FragmentHeader, &[u8])>,
    ) -> (Option<Vec<u8>>, Option<Receipt>) {
        let was_complete = self.is_complete();
        self.last_heard = now;
        self.receivers = self.receivers.max(header.group);
        match fragment {
            Some(_) if was_complete => return (None, None),
            Some((fragment, bytes)) => self.add(fragment, bytes),
            // A nudge says how many fragments were sent. All missing ones are requested again.
            None => {
                self.sent = self.sent.max(header.seq.get() as u16);
                self.requested = 0;
            }
        }
        let missing = self.request_missing();
        let just_completed = self.is_complete() && !was_complete;
        let is_receipt_due = fragment.is_none()
            || just_completed
            || !missing.is_empty()
            || self.next - self.reported >= PACKETS_PER_RECEIPT;
        if !is_receipt_due {
            return (None, None);
        }
        self.reported = self.next;
        let header = Header {
            op: RECEIPT,
            seq: u32::from(self.next).into(),
            group: self.receivers,
            ..Header::default()
        };
        let body = just_completed.then(|| std::mem::take(&mut self.bytes));
        (body, Some(Receipt { header, missing }))
    }

    /// Returns the missing fragments that have not been requested yet, and marks them as requested.
    fn request_missing(&mut self) -> Vec<u8> {
        // Request at most a window, so that the retransmissions cannot overflow a slow link.
        let limit = self.sent.min(self.next.saturating_add(WINDOW));
        let first = self.requested.max(self.next);
        self.requested = self.requested.max(limit);
        (first..limit)
            .filter(|index| !self.out_of_order.contains_key(index))
            .flat_map(u16::to_be_bytes)
            .collect()
    }

    fn add(&mut self, fragment: &FragmentHeader, bytes: &[u8]) {
        let index = fragment.index.get();
        self.count = fragment.count.get();
        self.sent = self.sent.max(index + 1);
        if index > self.next {
            self.out_of_order.insert(index, bytes.to_vec());
        } else if index == self.next {
            self.bytes.extend_from_slice(bytes);
            self.next += 1;
        }
        while let Some(bytes) = self.out_of_order.remove(&self.next) {
            self.bytes.extend(bytes);
            self.next += 1;
        }
    }
}
