//! A host's packet thread: it waits for a datagram or a timer, and hands either to the model.

use std::mem;
use std::ops::Range;
use std::os::fd::BorrowedFd;
use std::sync::atomic::Ordering;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use netlr_api::driver::Counters;
use netlr_api::{Effects, Nanos};
use netlr_checker::Operation;
use netlr_loadgen::{Generator, Measurement, Recorder};
use netlr_model::{BUSY_US, Host, MemoryStore, Node, Output, Store};
use netlr_plan::Settings;

use crate::clock::Signals;
use crate::cores;
use crate::database::Database;
use crate::link::Link;
use crate::message::AgentEvent;
use crate::output::send_event;
use crate::socket::{MAX_DATAGRAM, Socket};

/// The longest sleep, and so the longest that a signal goes unseen.
const MAX_WAIT: Nanos = 20_000_000;
/// A thread with a core to itself stays awake for this long before a timer, since a sleep ends late.
const SPIN: Nanos = 200_000;
/// How many timers that are due, or datagrams that wait, are handled before their packets leave.
pub(crate) const BURST: usize = 64;
/// With stamps, no timer fires while a datagram this much older may be unread. A generator that
/// stalls would otherwise time out operations whose replies came in time.
const STALE: Nanos = 1_000_000;
/// Samples that a client gathers before another thread records them.
const BATCH: usize = 1024;

/// Sleeps unless the next timer is due, and returns whether it was.
pub(crate) fn due_or_wait(
    socket: &mut Socket,
    signals: &Signals,
    wake: Option<Nanos>,
    idle: bool,
    alarm: Option<BorrowedFd<'_>>,
) -> Result<bool> {
    let wait = wake
        .and_then(|at| signals.until(at))
        .unwrap_or(MAX_WAIT)
        .min(MAX_WAIT);
    if idle && wait > 0 {
        socket.wait(Duration::from_nanos(wait), alarm)?;
    }
    Ok(wait == 0)
}

/// A store that may have to be asked before a host's effects can be carried out.
pub(crate) trait Backend: Store {
    fn prepare(&mut self, _effects: &Effects) -> Result<()> {
        Ok(())
    }
}

impl Backend for () {}

impl Backend for MemoryStore {}

impl Backend for Database {
    fn prepare(&mut self, effects: &Effects) -> Result<()> {
        self.execute(effects)
    }
}

pub(crate) struct HostDriver<'a, H> {
    pub host: H,
    pub link: &'a mut dyn Link,
    pub signals: &'a Signals,
    /// Whether it has a core to itself.
    pub spins: bool,
}

impl<H: Node> HostDriver<'_, H> {
    fn flush(&mut self, store: &mut impl Backend) -> Result<()> {
        store.prepare(self.host.pending())?;
        self.host.flush(store, |output| {
            if let Output::Frame(frame) = output {
                self.link.send(frame);
            }
        });
        self.link.socket().flush();
        Ok(())
    }

    /// Takes the timers that are due and what has arrived in turn, so that neither starves the other.
    pub fn run(
        &mut self,
        store: &mut impl Backend,
        mut finished: impl FnMut(&mut Self) -> bool,
    ) -> Result<()> {
        let signals = self.signals;
        let early = if self.spins { SPIN } else { 0 };
        self.host.start();
        let mut buffer = vec![0; MAX_DATAGRAM];
        let mut idle = true;
        let mut listened = 0;
        let has_stamps = self.link.socket().has_stamps;
        while !signals.stopped() && !finished(self) {
            if signals.probe.load(Ordering::Relaxed) {
                signals.probe.store(false, Ordering::Relaxed);
                self.link.check_still_up()?;
                send_event(&AgentEvent::Reached)?;
            }
            let wake = self.host.next_wake().map(|at| at.saturating_sub(early));
            if due_or_wait(self.link.socket(), signals, wake, idle, None)? {
                for now in (0..BURST).map(|_| signals.now()) {
                    if self.host.next_wake().is_none_or(|at| at > now)
                        || has_stamps && now > listened + STALE
                    {
                        break;
                    }
                    self.host.wake(now);
                }
                self.flush(store)?;
            }
            listened = signals.now();
            idle = self.take_arrivals(&mut buffer, listened)?;
            self.flush(store)?;
            // The kernel may queue a thread that a send woke behind this one, for a whole time slice.
            if self.spins && idle {
                thread::yield_now();
            }
        }
        Ok(())
    }

    /// Takes a burst, and all that is stale by `now`. Returns whether it took all.
    fn take_arrivals(&mut self, buffer: &mut [u8], now: Nanos) -> Result<bool> {
        let mut count = 0;
        let mut arrived = 0;
        loop {
            let amid = self.link.socket().is_amid_a_batch();
            if count >= BURST && !amid && arrived + STALE >= now {
                return Ok(false);
            }
            let Some(frame) = self.link.receive(buffer)? else {
                return Ok(!self.link.socket().is_amid_a_batch());
            };
            // The clock is read after the datagram, so an operation never seems to end too early.
            if !amid || count == 0 {
                arrived = self
                    .signals
                    .now()
                    .saturating_sub(self.link.socket().age().as_nanos() as Nanos);
            }
            if !frame.is_empty() {
                self.host.receive(arrived, frame);
            }
            count += 1;
        }
    }
}

impl<H: Node> HostDriver<'_, H> {
    /// Returns its counters. A replica with no capacity is busy for as long as this thread is awake.
    pub fn serve(&mut self, store: &mut impl Backend, measured: Range<Nanos>) -> Result<Counters> {
        let signals = self.signals;
        let mut asleep = [None; 2];
        self.run(store, |driver| {
            for (noted, edge) in asleep.iter_mut().zip([measured.start, measured.end]) {
                if noted.is_none() && signals.until(edge) == Some(0) {
                    *noted = Some((signals.now(), driver.link.socket().slept));
                }
            }
            false
        })?;
        let mut counters = self.host.counters();
        if let [Some((start, before)), end] = asleep {
            let (end, after) = end.unwrap_or((signals.now(), self.link.socket().slept));
            let share = 1.0 - (after - before).as_nanos() as f64 / (end - start).max(1) as f64;
            let busy_us = share * (measured.end - measured.start) as f64 / 1e3;
            if !counters.contains_key(BUSY_US) {
                counters.add(BUSY_US, busy_us as u64);
            }
        }
        Ok(counters)
    }
}

impl HostDriver<'_, Host<Generator>> {
    /// Lasts the whole window even with nothing to send, so that all clients finish together. It
    /// moves to `cpu`, and leaves another thread the histograms and `keep`, which are slow at times.
    pub fn generate(
        &mut self,
        settings: &Settings,
        cpu: Option<usize>,
        keep: impl Fn(&[Operation]) -> Result<()> + Send,
    ) -> Result<Measurement> {
        let (full, batches) = mpsc::channel::<netlr_loadgen::Output>();
        let (empty, spares) = mpsc::channel();
        let signals = self.signals;
        let end = settings.load.end_ns();
        let mut recorder = Recorder::new(settings);
        let record = move || {
            for mut batch in batches {
                batch
                    .samples
                    .drain(..)
                    .for_each(|sample| recorder.record(&sample));
                keep(&batch.history)?;
                batch.history.clear();
                // The generator may have finished.
                let _ = empty.send(batch);
            }
            Ok(recorder.finish())
        };
        thread::scope(|scope| {
            let recording = scope.spawn(record);
            cores::pin(cpu)?;
            self.link.socket().stamp_arrivals();
            self.run(&mut (), move |driver| {
                let generator = &mut driver.host.machine;
                let finished = generator.is_finished() && signals.now() >= end;
                let is_ready = finished || generator.output.samples.len() >= BATCH;
                let mut hand_over = || {
                    full.send(mem::replace(
                        &mut generator.output,
                        spares.try_recv().unwrap_or_default(),
                    ))
                };
                is_ready && (hand_over().is_err() || finished)
            })?;
            recording.join().ok().context("the recorder failed")?
        })
    }
}
