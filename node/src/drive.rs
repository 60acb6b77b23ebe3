//! A host's packet thread: it waits for a datagram or a timer, and hands either to the model.

use std::mem;
use std::ops::Range;
use std::os::fd::BorrowedFd;
use std::sync::mpsc::Sender;
use std::time::Duration;

use anyhow::Result;
use netlr_loadgen::Generator;
use netlr_model::{BUSY_US, Host, MemoryStore, Node, Output, Process, Store};
use netlr_protocols::{Counters, Effects, Nanos};

use crate::clock::Signals;
use crate::link::Link;
use crate::redis::Redis;
use crate::socket::{MAX_DATAGRAM, Socket};

/// The longest sleep, and so the longest that a signal goes unseen.
const MAX_WAIT: Nanos = 20_000_000;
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
    let wait = wake.and_then(|at| signals.until(at)).unwrap_or(MAX_WAIT).min(MAX_WAIT);
    if idle && wait > 0 {
        socket.wait(Duration::from_nanos(wait), alarm)?;
    }
    Ok(wait == 0)
}

/// A store that may have to be asked before a host's effects can be carried out.
pub(crate) trait Backend: Store {
    /// How many waiting datagrams are handled before it is asked.
    const BATCH: usize = 1;

    fn prepare(&mut self, _effects: &Effects) -> Result<()> {
        Ok(())
    }
}

impl Backend for () {}

impl Backend for MemoryStore {}

impl Backend for Redis {
    const BATCH: usize = 64;

    fn prepare(&mut self, effects: &Effects) -> Result<()> {
        self.execute(effects)
    }
}

pub(crate) struct HostDriver<'a, H> {
    pub host: H,
    pub link: &'a mut dyn Link,
    pub signals: &'a Signals,
}

impl<H: Node> HostDriver<'_, H> {
    fn flush(&mut self, store: &mut impl Backend) -> Result<()> {
        store.prepare(self.host.pending())?;
        self.host.flush(store, |output| {
            if let Output::Frame(frame) = output {
                self.link.send(frame);
            }
        });
        Ok(())
    }

    /// Takes a timer and what has arrived in turn, so that neither starves the other.
    pub fn run<B: Backend>(
        &mut self,
        store: &mut B,
        mut finished: impl FnMut(&mut Self) -> bool,
    ) -> Result<()> {
        let signals = self.signals;
        self.host.start();
        let (mut buffer, mut idle) = (vec![0; MAX_DATAGRAM], true);
        while !signals.stopped() && !finished(self) {
            if due_or_wait(self.link.socket(), signals, self.host.next_wake(), idle, None)? {
                self.host.wake(signals.now());
                self.flush(store)?;
            }
            for _ in 0..B::BATCH {
                let frame = self.link.receive(&mut buffer)?;
                idle = frame.is_none();
                // The clock is read after the datagram, so an operation never seems to end too early.
                match frame {
                    Some([]) => {}
                    Some(frame) => self.host.receive(signals.now(), frame),
                    None => break,
                }
            }
            self.flush(store)?;
        }
        Ok(())
    }
}

impl HostDriver<'_, Process> {
    /// Returns its counters. A replica with no capacity is busy for as long as this thread is awake.
    pub fn serve(&mut self, store: &mut impl Backend, measured: Range<Nanos>) -> Result<Counters> {
        let (signals, mut asleep) = (self.signals, [None; 2]);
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
            counters.entry(BUSY_US.into()).or_insert(busy_us as u64);
        }
        Ok(counters)
    }
}

impl HostDriver<'_, Host<Generator>> {
    /// Lasts until `end` even with nothing to send, so that all clients finish together.
    pub fn generate(&mut self, end: Nanos, results: Sender<netlr_loadgen::Output>) -> Result<()> {
        let signals = self.signals;
        self.run(&mut (), |driver| {
            let generator = &mut driver.host.machine;
            let finished = generator.is_finished() && signals.now() >= end;
            if finished || generator.output.samples.len() >= BATCH {
                // The receiver outlives this thread.
                let _ = results.send(mem::take(&mut generator.output));
            }
            finished
        })
    }
}
