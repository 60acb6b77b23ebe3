//! The capacity model: one server with a bounded queue, that takes time but no CPU.
//!
//! Receiving or sending a message takes half the time of the read or the write that it serves. A
//! message and what it makes the replica send are one job, whose packets leave when it ends.

use std::collections::VecDeque;

use netlr_plan::Capacity;
use netlr_protocols::{Nanos, NodeId, Work};

/// A full queue turns away clients, but has this many times the room for the other servers. They
/// carry on work that was admitted already, and in a deployment their links would push back, not drop.
const ROOM_FOR_SERVERS: usize = 16;

pub(crate) struct Waiting {
    pub arrived: Nanos,
    pub from: NodeId,
    pub payload: Vec<u8>,
}

pub(crate) struct Server {
    work: fn(&[u8]) -> Work,
    half_read: f64,
    half_write: f64,
    limit: usize,
    first_client: NodeId,
    pub queue: VecDeque<Waiting>,
    /// Buffers to use again.
    pub spare: Vec<Vec<u8>>,
    /// The frames of the job in service.
    pub held: Vec<Vec<u8>>,
    /// On an absolute schedule, so that a driver that wakes late loses no capacity.
    busy_until: f64,
    pub busy_ns: f64,
    pub dropped: u64,
}

impl Server {
    pub fn new(capacity: Capacity, limit: usize, first_client: NodeId, work: fn(&[u8]) -> Work) -> Self {
        Self {
            work,
            half_read: 0.5e9 / capacity.reads,
            half_write: 0.5e9 / capacity.writes,
            limit,
            first_client,
            queue: VecDeque::new(),
            spare: Vec::new(),
            held: Vec::new(),
            busy_until: 0.0,
            busy_ns: 0.0,
            dropped: 0,
        }
    }

    #[inline]
    pub fn free_at(&self) -> Nanos {
        self.busy_until as Nanos
    }

    pub fn copy(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut buffer = self.spare.pop().unwrap_or_default();
        bytes.clone_into(&mut buffer);
        buffer
    }

    pub fn enqueue(&mut self, arrived: Nanos, from: NodeId, payload: &[u8]) {
        let room = if from < self.first_client { ROOM_FOR_SERVERS } else { 1 };
        if self.queue.len() >= self.limit * room {
            self.dropped += 1;
        } else {
            let payload = self.copy(payload);
            self.queue.push_back(Waiting { arrived, from, payload });
        }
    }

    /// Starts a job that has been ready since `ready`, and returns when that is.
    pub fn start(&mut self, ready: Nanos) -> Nanos {
        self.busy_until = self.busy_until.max(ready as f64);
        self.free_at()
    }

    pub fn charge(&mut self, message: &[u8]) {
        let cost = match (self.work)(message) {
            Work::Read => self.half_read,
            Work::Write => self.half_write,
            Work::Free => 0.0,
        };
        self.busy_until += cost;
        self.busy_ns += cost;
    }
}
