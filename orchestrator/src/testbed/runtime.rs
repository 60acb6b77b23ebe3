//! The thread that drives the hosts' streams, and handles Ctrl-C.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use anyhow::Result;
use tokio::runtime::{Builder, Handle};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::status::{Interrupted, Status};

pub struct Runtime {
    pub handle: Handle,
    pub stop: Arc<AtomicBool>,
    stopped: watch::Receiver<()>,
}

impl Runtime {
    /// Starts the thread. After this, a first signal cancels the current work, and a second ends
    /// the process.
    pub fn start() -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let stop = Arc::new(AtomicBool::new(false));
        let (notify, stopped) = watch::channel(());
        let (mut interrupt, mut terminate) = {
            let _context = runtime.enter();
            (
                signal(SignalKind::interrupt())?,
                signal(SignalKind::terminate())?,
            )
        };
        let flag = stop.clone();
        thread::spawn(move || {
            runtime.block_on(async {
                loop {
                    tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
                    if flag.swap(true, Ordering::Relaxed) {
                        std::process::exit(Status::Interrupted as i32);
                    }
                    notify.send_replace(());
                }
            })
        });
        Ok(Self {
            handle,
            stop,
            stopped,
        })
    }

    /// Runs `work` until it completes or a signal arrives. A signal drops `work`, which ends its
    /// agents.
    pub fn until_stopped<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut stopped = self.stopped.clone();
        self.handle.block_on(async {
            tokio::select! {
                result = work => result,
                _ = stopped.changed() => Err(Interrupted.into()),
            }
        })
    }
}
