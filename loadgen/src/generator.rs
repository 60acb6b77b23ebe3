//! Generates one client's load: sends requests on schedule, retries them, and records how each
//! operation ended.
//!
//! An *operation* is what the workload asks for. An *attempt* is one request that is sent for it,
//! so an operation has several attempts if it is retried or is a read-modify-write.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use netlr_api::{
    Access, Client, Cluster, Effects, Event, Key, Nanos, Reply, ReplyKind, Request, StateMachine,
    earlier,
};
use netlr_checker::{self as checker, NEVER};
use netlr_plan::units::MILLISECOND;
use netlr_plan::{Check, MAX_REQUESTS, Settings};

use crate::counters::Counters;
use crate::limiter::Limiter;
use crate::schedule::Schedule;
use crate::tracker::{Attempt, Operation, Window, counted_as};
use crate::workload::{Step, Workload, fill_value, write_number_of};
use crate::{Ending, Sample, Seed, Trace};

/// The results that the generator has collected. Its driver drains them while the trial runs.
#[derive(Default)]
pub struct Output {
    pub samples: Vec<Sample>,
    pub history: Vec<checker::Operation>,
}

/// A retry that is planned for the time `at`. Retries sort by that time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Retry {
    at: Nanos,
    /// The operation's number.
    operation: u64,
}

/// What an attempt read or wrote. Each value is given as the number of the write that made it.
#[derive(Clone, Copy)]
enum Observation {
    Read(u32),
    Write(u32),
    Swap { old: u32, new: u32 },
}

/// The state machine of one client host. It drives the protocol's [`Client`] with a workload.
pub struct Generator {
    pub output: Output,
    /// How many more requests a closed loop may start. After that, a write's number could repeat.
    pub requests_left: u64,
    settings: Settings,
    index: u16,
    client: Box<dyn Client>,
    schedule: Schedule,
    workload: Workload,
    limiter: Option<Limiter>,
    /// The operations in flight. The oldest one is always open. All operations have the same
    /// timeout, so the oldest is also the next to time out.
    operations: Window<Operation>,
    /// The attempts of those operations, numbered by their request ids.
    attempts: Window<Attempt>,
    retries: BinaryHeap<Reverse<Retry>>,
    /// A buffer for the value of a write, which is reused to avoid an allocation for each request.
    value: Vec<u8>,
    counters: Counters,
}

impl Generator {
    /// Creates the generator of the client with this `index`. `trace` is empty unless one is
    /// replayed.
    pub fn new(
        settings: &Settings,
        cluster: &Cluster,
        index: u16,
        seed: Seed,
        trace: Arc<Trace>,
    ) -> Self {
        Self {
            output: Output::default(),
            settings: settings.clone(),
            index,
            client: (settings.protocol().roles.client)(cluster, index),
            schedule: Schedule::new(settings, index, seed.derive("arrivals", index).rng()),
            workload: Workload::new(settings, index, trace, seed.derive("workload", index).rng()),
            limiter: settings.load.client_limit.and_then(Limiter::new),
            operations: Window::starting_at(0),
            attempts: Window::starting_at(1),
            requests_left: MAX_REQUESTS as u64 / u64::from(settings.clients),
            retries: BinaryHeap::new(),
            value: vec![0; settings.workload.value_size.max],
            counters: Counters::default(),
        }
    }

    /// Returns whether every operation has ended, and no more are due.
    pub fn is_finished(&self) -> bool {
        self.next_tick().is_none()
    }

    /// Returns when the next operation is due. A closed loop's worker is not due until the rate
    /// limit lets its client send again.
    fn next_due(&self) -> Option<Nanos> {
        let earliest = match (&self.schedule, &self.limiter) {
            (Schedule::Closed(_), _) if self.requests_left == 0 => return None,
            (Schedule::Closed(_), Some(limiter)) => limiter.blocked_until,
            _ => 0,
        };
        self.schedule
            .peek()
            .map(|due| due.max(earliest))
            .filter(|due| *due < self.settings.load.end_ns())
    }

    fn next_timeout(&self) -> Option<Nanos> {
        self.operations
            .oldest()
            .map(|(_, op)| op.due + self.settings.load.timeout_ns)
    }

    fn next_retry(&self) -> Option<Retry> {
        self.retries.peek().map(|Reverse(retry)| *retry)
    }

    fn may_send(&mut self, now: Nanos) -> bool {
        self.limiter
            .as_mut()
            .is_none_or(|limiter| limiter.try_acquire(now))
    }

    /// Sends at most one request, so that the driver reads the clock again before each send.
    fn tick(&mut self, now: Nanos, out: &mut Effects) {
        self.expire(now, out);
        if let Some(retry) = self.next_retry()
            && retry.at <= now
        {
            self.retries.pop();
            self.retry(now, retry.operation, out);
        } else if let Some(due) = self.next_due()
            && due <= now
            && (!self.schedule.is_closed_loop() || self.may_send(now))
        {
            self.schedule.pop();
            self.start_operation(now, due, out);
        }
    }

    fn start_operation(&mut self, now: Nanos, due: Nanos, out: &mut Effects) {
        let Step {
            key,
            access,
            then_writes,
            swaps,
        } = self.workload.next();
        let load = &self.settings.load;
        // A closed loop schedules nothing while the generator stalls, so no percentile shows the
        // stall. A counter records it instead.
        if self.schedule.is_closed_loop() && now > due + MILLISECOND {
            self.counters.add_overdue(due, now.min(load.end_ns()));
        }
        if now >= due + load.timeout_ns {
            self.output.samples.push(Sample {
                due,
                sent: now,
                ended: now,
                access: counted_as(access, then_writes),
                ending: Ending::NeverSent,
            });
            self.schedule.operation_ended(now);
            return;
        }
        let number = self.operations.push(Operation {
            due,
            first_sent: now,
            key,
            access,
            then_writes,
            swaps,
            refusals: 0,
            open: true,
        });
        if due >= load.warmup_ns {
            self.counters.crowding_due.add(due);
            self.counters.crowding_sent.add(now);
        }
        self.plan_retry(now, due, number);
        self.send(now, number, out);
    }

    /// Plans the next retry of operation `number`. Retries are spaced evenly over the timeout.
    fn plan_retry(&mut self, now: Nanos, due: Nanos, number: u64) {
        let load = &self.settings.load;
        if load.retries > 0 {
            let gap = load.timeout_ns.div_ceil(Nanos::from(load.retries) + 1);
            let gaps_passed = (now - due) / gap;
            self.retries.push(Reverse(Retry {
                at: due + (gaps_passed + 1) * gap,
                operation: number,
            }));
        }
    }

    fn retry(&mut self, now: Nanos, number: u64, out: &mut Effects) {
        let Some(&mut Operation {
            due, open: true, ..
        }) = self.operations.get(number)
        else {
            return;
        };
        self.plan_retry(now, due, number);
        if self.may_send(now) {
            self.counters.retries += 1;
            self.send(now, number, out);
        } else {
            self.counters.retries_over_limit += 1;
        }
    }

    /// Returns the number that identifies the write with request `id`. It is unique among all
    /// clients' attempts, and is never 0, which is the initial value's number.
    fn write_number(&self, id: u64) -> u32 {
        ((id - 1) * u64::from(self.settings.clients) + u64::from(self.index) + 1) as u32
    }

    /// Sends a new attempt for operation `number`.
    fn send(&mut self, now: Nanos, number: u64, out: &mut Effects) {
        let Some(op) = self.operations.get(number) else {
            return;
        };
        let access = op.access;
        let key = op.key;
        let swaps = op.swaps;
        let id = self.attempts.push(Attempt {
            operation: number,
            sent: now,
            key,
            access,
            answered: false,
        });
        self.requests_left = self.requests_left.saturating_sub(1);
        let value = match access {
            Access::Read => &[][..],
            Access::Write => {
                let write = self.write_number(id);
                let value = &mut self.value[..self.settings.workload.value_size.of(key)];
                fill_value(value, key, write);
                value
            }
        };
        self.client.send(
            &Request {
                id: id as u32,
                access,
                key,
                value,
                swaps,
                sent: now,
                _extensible: (),
            },
            out,
        );
    }

    /// Ends every operation whose timeout has passed.
    fn expire(&mut self, now: Nanos, out: &mut Effects) {
        while let Some(deadline) = self.next_timeout().filter(|deadline| *deadline <= now) {
            let Some((number, op)) = self.operations.oldest() else {
                return;
            };
            self.client.abandon(op.access, op.key, out);
            let ending = if op.refusals == 0 {
                Ending::TimedOut
            } else {
                Ending::TimedOutAfterRefusal
            };
            self.end_operation(deadline, number, ending);
        }
    }

    /// Handles a reply. Returns the operation's number if the reply answered the read of a
    /// read-modify-write, whose write must now be sent.
    fn on_reply(&mut self, now: Nanos, reply: &Reply<'_>, hops: u8) -> Option<u64> {
        let id = u64::from(reply.id);
        let Some(attempt) = self
            .attempts
            .get(id)
            .filter(|attempt| !attempt.answered && attempt.key == reply.key)
        else {
            self.counters.extra_replies += 1;
            return None;
        };
        attempt.answered = true;
        let number = attempt.operation;
        let access = attempt.access;
        let sent = attempt.sent;
        // The kernel's timestamp comes from another clock, and may be slightly before the send.
        let now = now.max(sent);
        if matches!(reply.kind, ReplyKind::Refused) {
            self.on_refusal(now, number);
            return None;
        }

        let Some(observation) = self.interpret(reply, access) else {
            self.counters.damaged_replies += 1;
            self.add_to_history(Observation::Read(checker::DAMAGED), reply.key, sent, now);
            // The write may have taken effect, so a later read of its value is not a second violation.
            if access == Access::Write {
                self.add_unanswered_write(id, reply.key, sent);
            }
            self.end_operation(now, number, Ending::Failed);
            return None;
        };
        self.add_to_history(observation, reply.key, sent, now);
        let answered = match access {
            Access::Read => &mut self.counters.reads,
            Access::Write => &mut self.counters.writes,
        };
        answered.attempts += 1;
        answered.hops += u64::from(hops);

        match self.operations.get(number).filter(|op| op.open) {
            Some(op) if op.then_writes => {
                op.access = Access::Write;
                op.then_writes = false;
                return Some(number);
            }
            // Another attempt has already answered the read of this read-modify-write.
            Some(op) if op.access != access => self.counters.extra_replies += 1,
            _ => self.end_operation(now, number, Ending::Ok),
        }
        None
    }

    /// Returns what `reply` shows about an attempt with this `access`. Returns `None` if the reply
    /// is damaged: its kind or its value does not fit the request.
    fn interpret(&self, reply: &Reply<'_>, access: Access) -> Option<Observation> {
        let own_write = || self.write_number(reply.id.into());
        let writer_of = |value: &[u8]| {
            let size = self.settings.workload.value_size.of(reply.key);
            write_number_of(value, reply.key, size)
        };
        match (&reply.kind, access) {
            (ReplyKind::Read(value), Access::Read) => Some(Observation::Read(writer_of(value)?)),
            (ReplyKind::Unwritten, Access::Read) => Some(Observation::Read(checker::INITIAL)),
            (ReplyKind::Written, Access::Write) => Some(Observation::Write(own_write())),
            (ReplyKind::Swapped(value), Access::Write) => Some(Observation::Swap {
                old: writer_of(value)?,
                new: own_write(),
            }),
            _ => None,
        }
    }

    /// Handles a refused attempt. If a retry is still to come, the operation waits for it, because
    /// an immediate retry would be refused for the same reason.
    fn on_refusal(&mut self, now: Nanos, number: u64) {
        self.counters.refusals += 1;
        let Some(op) = self.operations.get(number).filter(|op| op.open) else {
            return;
        };
        op.refusals += 1;
        if op.refusals > self.settings.load.retries {
            self.end_operation(now, number, Ending::Failed);
        }
    }

    /// Adds an attempt to the history, unless the trial checks no consistency model.
    fn add_to_history(&mut self, observation: Observation, key: Key, start: Nanos, end: Nanos) {
        if self.settings.check == Check::None {
            return;
        }
        let (kind, expected, value) = match observation {
            Observation::Read(value) => (checker::Kind::Read, 0, value),
            Observation::Write(value) => (checker::Kind::Write, 0, value),
            Observation::Swap { old, new } => (checker::Kind::Cas, old, new),
        };
        self.output.history.push(checker::Operation {
            start,
            end,
            key,
            value,
            expected,
            client: self.index,
            kind,
        });
    }

    /// Adds the write with request `id` to the history, as one that may or may not have happened.
    fn add_unanswered_write(&mut self, id: u64, key: Key, sent: Nanos) {
        self.add_to_history(Observation::Write(self.write_number(id)), key, sent, NEVER);
    }

    /// Records the end of operation `number`. If it has already ended, counts an extra reply
    /// instead.
    fn end_operation(&mut self, now: Nanos, number: u64, ending: Ending) {
        let Some(op) = self.operations.get(number).filter(|op| op.open) else {
            self.counters.extra_replies += 1;
            return;
        };
        op.open = false;
        if ending == Ending::Ok && op.access == Access::Write {
            self.workload.on_written(op.key);
        }
        self.output.samples.push(Sample {
            due: op.due,
            sent: op.first_sent,
            ended: now,
            access: counted_as(op.access, op.then_writes),
            ending,
        });
        self.schedule.operation_ended(now);
        self.discard_ended();
    }

    /// Discards the operations that are older than every open one, with their attempts and retries.
    fn discard_ended(&mut self) {
        while self.operations.pop_if(|op| !op.open).is_some() {}
        let oldest = self
            .operations
            .oldest()
            .map_or(u64::MAX, |(number, _)| number);
        while let Some((id, attempt)) = self.attempts.pop_if(|attempt| attempt.operation < oldest) {
            if attempt.access == Access::Write && !attempt.answered {
                self.add_unanswered_write(id, attempt.key, attempt.sent);
            }
        }
        while self
            .next_retry()
            .is_some_and(|retry| retry.operation < oldest)
        {
            self.retries.pop();
        }
    }
}

impl StateMachine for Generator {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Tick => self.tick(now, out),
            Event::Message(message) => {
                // Timeouts come first, so that a reply after the timeout counts as late whether or
                // not the driver has ticked since then.
                self.expire(now, out);
                if let Some(reply) = self.client.receive(now, message, out)
                    && let Some(number) = self.on_reply(now, &reply, message.header.hops)
                {
                    self.send(now, number, out);
                }
            }
            _ => {}
        }
    }

    #[inline]
    fn next_tick(&self) -> Option<Nanos> {
        let retry = self.next_retry().map(|retry| retry.at);
        earlier(self.next_due(), earlier(self.next_timeout(), retry))
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let is_out_of_ids = self.schedule.is_closed_loop() && self.requests_left == 0;
        self.counters.list(is_out_of_ids)
    }
}
