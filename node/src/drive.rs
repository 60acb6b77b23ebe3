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

/// The longest sleep, which bounds how long a signal from the control thread goes unnoticed.
const MAX_WAIT: Nanos = 20_000_000;
/// A thread that has its own core busy-waits for this long before a timer, because a sleep ends
/// late.
const SPIN_TIME: Nanos = 200_000;
/// The most due timers, or waiting datagrams, that are handled before their packets are sent.
pub(crate) const BURST: usize = 64;
/// On a socket with timestamps, no timer fires while a datagram this old may still be unread. A
/// generator that stalls would otherwise time out operations whose replies came in time.
const STALE_AGE: Nanos = 1_000_000;
/// The number of samples that a client collects before it hands them to the recording thread.
const SAMPLES_PER_BATCH: usize = 1024;

/// Returns whether the time `wake` had come when this was called. If not, and the caller is `idle`,
/// first sleeps until `wake`, a datagram or `alarm`, but for at most [`MAX_WAIT`].
pub(crate) fn wait_unless_due(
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

/// A store that may have to do I/O before a host's effects can be carried out.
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

/// The total time that a packet thread had slept, at one moment of the trial.
#[derive(Clone, Copy)]
struct SleepReading {
    at: Nanos,
    slept: Duration,
}

/// Runs one host on the real clock.
pub(crate) struct HostDriver<'a, H> {
    pub host: H,
    pub link: &'a mut dyn Link,
    pub signals: &'a Signals,
    /// Whether the thread has its own core, and so may busy-wait.
    pub busy_waits: bool,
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

    /// Runs the host until the agent is stopped or `finished` returns true. Due timers and arrived
    /// datagrams are handled in turn, so that neither starves the other.
    pub fn run(
        &mut self,
        store: &mut impl Backend,
        mut finished: impl FnMut(&mut Self) -> bool,
    ) -> Result<()> {
        let signals = self.signals;
        let spin_time = if self.busy_waits { SPIN_TIME } else { 0 };
        self.host.start();
        let mut buffer = vec![0; MAX_DATAGRAM];
        let mut idle = true;
        let mut last_receive = 0;
        let has_timestamps = self.link.socket().has_timestamps;
        while !signals.stopped() && !finished(self) {
            if signals.probe.load(Ordering::Relaxed) {
                signals.probe.store(false, Ordering::Relaxed);
                self.link.check_still_up()?;
                send_event(&AgentEvent::Reached)?;
            }
            let wake = self.host.next_wake().map(|at| at.saturating_sub(spin_time));
            if wait_unless_due(self.link.socket(), signals, wake, idle, None)? {
                for _ in 0..BURST {
                    let now = signals.now();
                    let is_due = self.host.next_wake().is_some_and(|at| at <= now);
                    let must_receive_first = has_timestamps && now > last_receive + STALE_AGE;
                    if !is_due || must_receive_first {
                        break;
                    }
                    self.host.wake(now);
                }
                self.flush(store)?;
            }
            last_receive = signals.now();
            idle = self.receive_burst(&mut buffer, last_receive)?;
            self.flush(store)?;
            // A send may wake another thread, which the kernel may then queue behind this one for a
            // whole time slice. Yielding lets that thread run.
            if self.busy_waits && idle {
                thread::yield_now();
            }
        }
        Ok(())
    }

    /// Receives a burst of datagrams, and goes on while they are stale at `now` or belong to the
    /// same batch. Returns whether the socket is now idle.
    fn receive_burst(&mut self, buffer: &mut [u8], now: Nanos) -> Result<bool> {
        let mut count = 0;
        let mut arrived = 0;
        loop {
            let in_batch = self.link.socket().has_buffered_datagrams();
            if count >= BURST && !in_batch && arrived + STALE_AGE >= now {
                return Ok(false);
            }
            let Some(frame) = self.link.receive(buffer)? else {
                return Ok(!self.link.socket().has_buffered_datagrams());
            };
            // The clock is read after the datagram, so an operation never seems to end too early.
            if !in_batch || count == 0 {
                let read_at = self.signals.now();
                let age = self.link.socket().age().as_nanos() as Nanos;
                arrived = read_at.saturating_sub(age);
            }
            if !frame.is_empty() {
                self.host.receive(arrived, frame);
            }
            count += 1;
        }
    }

    /// Runs a replica or a gateway until the agent is stopped, and returns its counters. A host
    /// with no modelled capacity counts as busy whenever this thread is awake in the window
    /// `measured`.
    pub fn serve(&mut self, store: &mut impl Backend, measured: Range<Nanos>) -> Result<Counters> {
        let signals = self.signals;
        let mut readings = [None; 2];
        self.run(store, |driver| {
            for (reading, edge) in readings.iter_mut().zip([measured.start, measured.end]) {
                if reading.is_none() && signals.until(edge) == Some(0) {
                    *reading = Some(driver.sleep_reading());
                }
            }
            false
        })?;
        let mut counters = self.host.counters();
        if let [Some(start), end] = readings {
            let end = end.unwrap_or_else(|| self.sleep_reading());
            let slept = (end.slept - start.slept).as_nanos() as f64;
            let share = 1.0 - slept / (end.at - start.at).max(1) as f64;
            let busy_us = share * (measured.end - measured.start) as f64 / 1e3;
            if !counters.contains_key(BUSY_US) {
                counters.add(BUSY_US, busy_us as u64);
            }
        }
        Ok(counters)
    }

    fn sleep_reading(&mut self) -> SleepReading {
        SleepReading {
            at: self.signals.now(),
            slept: self.link.socket().slept,
        }
    }
}

impl HostDriver<'_, Host<Generator>> {
    /// Runs a client on `cpu`, and returns its measurement. The client runs to the end of the
    /// window even if it has nothing to send, so that all clients finish together.
    ///
    /// Another thread updates the histograms and calls `on_history`, because both can be slow.
    pub fn generate(
        &mut self,
        settings: &Settings,
        cpu: Option<usize>,
        on_history: impl Fn(&[Operation]) -> Result<()> + Send,
    ) -> Result<Measurement> {
        // Full batches go to the recording thread, and come back empty to be reused.
        let (full, batches) = mpsc::channel::<netlr_loadgen::Output>();
        let (empty, spares) = mpsc::channel();
        let signals = self.signals;
        let end = settings.load.end_ns();
        let mut recorder = Recorder::new(settings);
        let record = move || {
            for mut batch in batches {
                for sample in batch.samples.drain(..) {
                    recorder.record(&sample);
                }
                on_history(&batch.history)?;
                batch.history.clear();
                // The send fails if the generator has already finished.
                let _ = empty.send(batch);
            }
            Ok(recorder.finish())
        };
        thread::scope(|scope| {
            let recording = scope.spawn(record);
            cores::pin(cpu)?;
            self.link.socket().enable_timestamps();
            self.run(&mut (), move |driver| {
                let generator = &mut driver.host.machine;
                let finished = generator.is_finished() && signals.now() >= end;
                if !finished && generator.output.samples.len() < SAMPLES_PER_BATCH {
                    return false;
                }
                let spare = spares.try_recv().unwrap_or_default();
                let batch = mem::replace(&mut generator.output, spare);
                let recorder_is_gone = full.send(batch).is_err();
                recorder_is_gone || finished
            })?;
            recording.join().ok().context("the recorder failed")?
        })
    }
}
