//! One client's load: it sends on schedule, retries, and gives each operation one kind.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use netlr_api::{
    Access, Client, Cluster, Effects, Event, Nanos, Reply, ReplyKind, Request, StateMachine,
    earlier,
};
use netlr_checker::{self as checker, NEVER};
use netlr_plan::units::MILLISECOND;
use netlr_plan::{Check, MAX_REQUESTS, Settings};

use crate::limiter::Limiter;
use crate::schedule::Schedule;
use crate::tracker::{Attempt, Operation, Window, counted_as};
use crate::workload::{Step, Workload, fill_value, write_of};
use crate::{Ending, Sample, Seed, Trace};

/// The counters of how bunched the requests were, by their due times and by the times that they left.
pub const CROWDING: [&str; 2] = ["crowding_due", "crowding_sent"];
/// The counter of the time for which some worker of a closed loop was long overdue.
pub const OVERDUE_US: &str = "overdue_us";
/// The counter of the generators that stopped early, because they had used all their request ids.
pub const OUT_OF_IDS: &str = "out_of_request_ids";

/// The sum, over all milliseconds, of the square of the number of requests in it.
#[derive(Clone, Copy, Default)]
struct Crowding {
    millisecond: Nanos,
    requests: u64,
    sum: u64,
}

impl Crowding {
    #[inline]
    fn add(&mut self, time: Nanos) {
        let same =
            std::mem::replace(&mut self.millisecond, time / MILLISECOND) == time / MILLISECOND;
        self.requests = if same { self.requests + 1 } else { 1 };
        self.sum += 2 * self.requests - 1;
    }
}

/// What the generator has found. Its driver takes this away as the trial goes.
#[derive(Default)]
pub struct Output {
    pub samples: Vec<Sample>,
    pub history: Vec<checker::Operation>,
}

#[derive(Default)]
struct Counts {
    retries: u64,
    retries_over_limit: u64,
    refusals: u64,
    extra_replies: u64,
    damaged_replies: u64,
    /// Of reads, then of writes: the attempts that succeeded, and their hops.
    answered: [u64; 2],
    hops: [u64; 2],
    crowding: [Crowding; 2],
    overdue_ns: Nanos,
    overdue_until: Nanos,
}

pub struct Generator {
    pub output: Output,
    /// How many more requests a closed loop may start. Past that, a write's number could repeat.
    pub requests_left: u64,
    settings: Settings,
    index: u16,
    client: Box<dyn Client>,
    schedule: Schedule,
    workload: Workload,
    limiter: Option<Limiter>,
    /// The oldest is always open. They share one timeout, so it is also the next to expire.
    operations: Window<Operation>,
    /// Numbered by their request ids.
    attempts: Window<Attempt>,
    retries: BinaryHeap<Reverse<(Nanos, u64)>>,
    value: Vec<u8>,
    counts: Counts,
}

impl Generator {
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
            counts: Counts::default(),
        }
    }

    pub fn is_finished(&self) -> bool {
        self.next_tick().is_none()
    }

    /// A closed loop's worker is not due until its client may send again.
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

    fn next_expiry(&self) -> Option<Nanos> {
        self.operations
            .oldest()
            .map(|(_, op)| op.due + self.settings.load.timeout_ns)
    }

    fn may_send(&mut self, now: Nanos) -> bool {
        self.limiter
            .as_mut()
            .is_none_or(|limiter| limiter.admits(now))
    }

    /// At most one request is sent, so that the driver reads the clock anew for each.
    fn tick(&mut self, now: Nanos, out: &mut Effects) {
        self.expire(now, out);
        if let Some(&Reverse((_, number))) =
            self.retries.peek().filter(|Reverse((at, _))| *at <= now)
        {
            self.retries.pop();
            self.retry(now, number, out);
        } else if let Some(due) = self.next_due().filter(|due| *due <= now)
            && (matches!(self.schedule, Schedule::Open(_)) || self.may_send(now))
        {
            self.schedule.pop();
            self.begin(now, due, out);
        }
    }

    fn begin(&mut self, now: Nanos, due: Nanos, out: &mut Effects) {
        let Step {
            key,
            access,
            then_writes,
            swaps,
        } = self.workload.next();
        let load = &self.settings.load;
        // A closed loop schedules nothing during a stall, so no percentile shows one.
        if matches!(self.schedule, Schedule::Closed(_)) && now > due + MILLISECOND {
            let until = now.min(load.end_ns());
            self.counts.overdue_ns += until - due.max(self.counts.overdue_until);
            self.counts.overdue_until = until;
        }
        if now >= due + load.timeout_ns {
            self.output.samples.push(Sample {
                due,
                sent: now,
                ended: now,
                access: counted_as(access, then_writes),
                ending: Ending::NeverSent,
            });
            return self.schedule.operation_ended(now);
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
            self.counts.crowding[0].add(due);
            self.counts.crowding[1].add(now);
        }
        self.plan_retry(now, due, number);
        self.send(now, number, out);
    }

    /// Retries are spaced evenly over the timeout.
    fn plan_retry(&mut self, now: Nanos, due: Nanos, number: u64) {
        let load = &self.settings.load;
        if load.retries > 0 {
            let gap = load.timeout_ns.div_ceil(Nanos::from(load.retries) + 1);
            self.retries
                .push(Reverse((due + ((now - due) / gap + 1) * gap, number)));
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
            self.counts.retries += 1;
            self.send(now, number, out);
        } else {
            self.counts.retries_over_limit += 1;
        }
    }

    /// Unique among all clients' attempts, and never the initial value's 0.
    fn write_number(&self, id: u64) -> u32 {
        ((id - 1) * u64::from(self.settings.clients) + u64::from(self.index) + 1) as u32
    }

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

    fn expire(&mut self, now: Nanos, out: &mut Effects) {
        while let Some(deadline) = self.next_expiry().filter(|deadline| *deadline <= now) {
            let Some((number, op)) = self.operations.oldest() else {
                return;
            };
            self.client.abandon(op.access, op.key, out);
            let ending = if op.refusals == 0 {
                Ending::TimedOut
            } else {
                Ending::TimedOutAfterRefusal
            };
            self.end(deadline, number, ending);
        }
    }

    /// Returns the operation, if it has a write to send now.
    fn reply(&mut self, now: Nanos, reply: &Reply<'_>, hops: u8) -> Option<u64> {
        let id = u64::from(reply.id);
        let Some(attempt) = self
            .attempts
            .get(id)
            .filter(|attempt| !attempt.answered && attempt.key == reply.key)
        else {
            self.counts.extra_replies += 1;
            return None;
        };
        attempt.answered = true;
        let number = attempt.operation;
        let access = attempt.access;
        let sent = attempt.sent;
        // The kernel's stamp is on another clock, and may be a hair early.
        let now = now.max(sent);
        let found = |value: &[u8]| {
            write_of(
                value,
                reply.key,
                self.settings.workload.value_size.of(reply.key),
            )
        };
        let seen = match (&reply.kind, access) {
            (ReplyKind::Refused, _) => {
                self.refused(now, number);
                return None;
            }
            (ReplyKind::Read(value), Access::Read) => {
                found(value).map(|write| (checker::Kind::Read, [0, write]))
            }
            (ReplyKind::Unwritten, Access::Read) => {
                Some((checker::Kind::Read, [0, checker::INITIAL]))
            }
            (ReplyKind::Written, Access::Write) => {
                Some((checker::Kind::Write, [0, self.write_number(id)]))
            }
            (ReplyKind::Swapped(value), Access::Write) => {
                found(value).map(|old| (checker::Kind::Cas, [old, self.write_number(id)]))
            }
            _ => None,
        };
        match seen {
            Some((kind, values)) => {
                self.remember(kind, reply.key, values, sent, now);
                self.counts.answered[usize::from(kind != checker::Kind::Read)] += 1;
                self.counts.hops[usize::from(kind != checker::Kind::Read)] += u64::from(hops);
            }
            None => {
                self.counts.damaged_replies += 1;
                self.remember(
                    checker::Kind::Read,
                    reply.key,
                    [0, checker::DAMAGED],
                    sent,
                    now,
                );
                // The write may have taken effect, so a later read of its value is no second violation.
                if access == Access::Write {
                    self.remember(
                        checker::Kind::Write,
                        reply.key,
                        [0, self.write_number(id)],
                        sent,
                        NEVER,
                    );
                }
            }
        }
        match self
            .operations
            .get(number)
            .filter(|op| op.open && seen.is_some())
        {
            Some(op) if op.then_writes => {
                op.access = Access::Write;
                op.then_writes = false;
                return Some(number);
            }
            // Another attempt at its read has been answered already.
            Some(op) if op.access != access => self.counts.extra_replies += 1,
            _ => self.end(
                now,
                number,
                if seen.is_some() {
                    Ending::Ok
                } else {
                    Ending::Failed
                },
            ),
        }
        None
    }

    /// With a retry to come, the operation waits for it: at once, it would meet the same obstacle.
    fn refused(&mut self, now: Nanos, number: u64) {
        self.counts.refusals += 1;
        let Some(op) = self.operations.get(number).filter(|op| op.open) else {
            return;
        };
        op.refusals += 1;
        if op.refusals > self.settings.load.retries {
            self.end(now, number, Ending::Failed);
        }
    }

    fn remember(
        &mut self,
        kind: checker::Kind,
        key: u32,
        [expected, value]: [u32; 2],
        start: Nanos,
        end: Nanos,
    ) {
        if self.settings.check != Check::None {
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
    }

    fn end(&mut self, now: Nanos, number: u64, ending: Ending) {
        let Some(op) = self.operations.get(number).filter(|op| op.open) else {
            self.counts.extra_replies += 1;
            return;
        };
        op.open = false;
        if ending == Ending::Ok && op.access == Access::Write {
            self.workload.written(op.key);
        }
        self.output.samples.push(Sample {
            due: op.due,
            sent: op.first_sent,
            ended: now,
            access: counted_as(op.access, op.then_writes),
            ending,
        });
        self.schedule.operation_ended(now);

        while self.operations.pop_if(|op| !op.open).is_some() {}
        let oldest = self
            .operations
            .oldest()
            .map_or(u64::MAX, |(number, _)| number);
        while let Some((id, attempt)) = self.attempts.pop_if(|attempt| attempt.operation < oldest) {
            if attempt.access == Access::Write && !attempt.answered {
                self.remember(
                    checker::Kind::Write,
                    attempt.key,
                    [0, self.write_number(id)],
                    attempt.sent,
                    NEVER,
                );
            }
        }
        while self
            .retries
            .peek()
            .is_some_and(|Reverse((_, number))| *number < oldest)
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
                // First, so that a reply after the timeout is late however the driver was woken.
                self.expire(now, out);
                let reply = self.client.receive(now, message, out);
                if let Some(number) =
                    reply.and_then(|reply| self.reply(now, &reply, message.header.hops))
                {
                    self.send(now, number, out);
                }
            }
            _ => {}
        }
    }

    #[inline]
    fn next_tick(&self) -> Option<Nanos> {
        let retry = self.retries.peek().map(|Reverse((at, _))| *at);
        earlier(self.next_due(), earlier(self.next_expiry(), retry))
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let Counts {
            retries,
            retries_over_limit,
            refusals,
            extra_replies,
            damaged_replies,
            answered,
            hops,
            crowding,
            overdue_ns,
            ..
        } = self.counts;
        vec![
            ("retries", retries),
            ("retries_over_limit", retries_over_limit),
            ("refusals", refusals),
            ("extra_replies", extra_replies),
            ("damaged_replies", damaged_replies),
            ("reads_answered", answered[0]),
            ("writes_answered", answered[1]),
            ("read_hops", hops[0]),
            ("write_hops", hops[1]),
            (CROWDING[0], crowding[0].sum),
            (CROWDING[1], crowding[1].sum),
            (OVERDUE_US, overdue_ns / 1000),
            (
                OUT_OF_IDS,
                (matches!(self.schedule, Schedule::Closed(_)) && self.requests_left == 0).into(),
            ),
        ]
    }
}
