//! Runs a protocol's controller on a real testbed.
//!
//! The controller is a host like any other. A worker thread carries out its requests over BF
//! Runtime, so that a slow request does not delay the heartbeats. The worker also applies the
//! switches' faults, so that faults and requests stay in order.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::sync::mpsc::{self, Receiver, Sender};
use std::{iter, mem, thread};

use anyhow::{Context, Result};
use netlr_api::{Cluster, Event, Nanos, StateMachine, SwitchId, earlier};
use netlr_bfrt::Client;
use netlr_control::{Entry, Request};
use netlr_model::{FaultSchedule, Host, Node, Output, Setup, SwitchChange, SwitchFault};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::admin;
use crate::clock::Signals;
use crate::drive::wait_unless_due;
use crate::link::Link;
use crate::socket::MAX_DATAGRAM;

type Batch = Vec<(SwitchId, Request)>;

/// Work that the controller gives to the worker thread.
enum Task {
    Requests(Batch),
    Fault(SwitchFault),
}

/// A result that the worker thread returns to the controller.
enum Report {
    Answer(Entry),
    SwitchUp,
}

pub(crate) struct Controller<'a> {
    host: Host<Box<dyn StateMachine>>,
    link: &'a mut dyn Link,
    faults: FaultSchedule<SwitchFault>,
    cluster: Cluster,
    /// For each switch, the number of outages that have begun and whose end the worker has not
    /// reported yet.
    outages: Vec<u32>,
}

/// Executes a batch in order, and calls `answer` for each entry that is read. Consecutive requests
/// to one switch share a call. `clients` has one client for each switch.
fn execute(
    clients: &mut [Client],
    batch: Batch,
    mut answer: impl FnMut(SwitchId, Entry),
) -> Result<()> {
    let mut batch = batch.into_iter().peekable();
    while let Some(&(switch, _)) = batch.peek() {
        let mut requests = Vec::new();
        while let Some((_, request)) = batch.next_if(|(to, _)| *to == switch) {
            requests.push(request);
        }
        for entry in clients[usize::from(switch)].execute(&requests)? {
            answer(switch, entry);
        }
    }
    Ok(())
}

impl<'a> Controller<'a> {
    /// Resets the switches, brings their ports up, and lets the controller fill their tables.
    pub fn start(setup: &Setup, link: &'a mut dyn Link, clients: &mut [Client]) -> Result<Self> {
        let cluster = setup.cluster();
        let outages = vec![0; clients.len()];
        for (switch, client) in (0..).zip(clients.iter_mut()) {
            admin::wipe(client)?;
            admin::reset_all(client, "Counter")?;
            admin::set_links(client, &cluster.ports(switch), true)?;
        }
        let mut controller = Self {
            host: setup.controller(),
            link,
            faults: FaultSchedule::of_switches(&setup.settings, &cluster),
            cluster,
            outages,
        };
        controller.host.start();
        while let Some(batch) = controller.flush() {
            execute(clients, batch, |switch, entry| {
                controller.host.interrupt(0, Event::Answer(switch, &entry))
            })?;
        }
        Ok(controller)
    }

    /// Sends the controller's packets, and returns its requests if there are any. A request to a
    /// switch that is down is lost.
    fn flush(&mut self) -> Option<Batch> {
        let mut batch = Vec::new();
        self.host.flush(&mut (), |output| match output {
            Output::Frame(frame) => self.link.send(frame),
            Output::Control(switch, _) if self.outages[usize::from(switch)] > 0 => {}
            Output::Control(switch, request) => batch.push((switch, request.clone())),
        });
        self.link.socket().flush();
        if batch.is_empty() { None } else { Some(batch) }
    }

    /// Runs the controller until the agent is stopped, and returns the controller's counters.
    pub fn run(
        mut self,
        clients: &mut [Client],
        signals: &Signals,
    ) -> Result<Vec<(&'static str, u64)>> {
        let (tasks, queue) = mpsc::channel();
        let (reporter, reports) = mpsc::channel();
        // The worker writes to this file to wake the event loop when there is a report.
        let alarm = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        let mut worker = Worker {
            clients,
            cluster: self.cluster.clone(),
            unplugged: BTreeSet::new(),
            powered_off: BTreeSet::new(),
        };
        thread::scope(|scope| {
            let alarm = &alarm;
            let report = move |switch, report| {
                let _ = reporter.send((switch, report));
                let _ = alarm.write(1);
            };
            let worker_thread = scope.spawn(move || worker.run(&queue, report));
            let loop_result = self.event_loop(tasks, &reports, alarm, signals);
            let worker_result = worker_thread
                .join()
                .ok()
                .context("the controller's worker thread panicked")?;
            // The worker's error goes first, because it also makes the event loop fail.
            worker_result.and(loop_result)
        })?;
        Ok(self.host.machine_counters())
    }

    /// Handles the controller's timers, frames and reports, and starts each fault at its time.
    /// Returning drops `tasks`, which ends the worker.
    fn event_loop(
        &mut self,
        tasks: Sender<Task>,
        reports: &Receiver<(SwitchId, Report)>,
        alarm: &EventFd,
        signals: &Signals,
    ) -> Result<()> {
        let mut buffer = vec![0; MAX_DATAGRAM];
        let mut idle = true;
        let submit = |task: Task| {
            tasks
                .send(task)
                .ok()
                .context("the switch takes no more requests")
        };
        while !signals.stopped() {
            let wake = earlier(self.host.next_wake(), self.faults.next_time());
            if wait_unless_due(self.link.socket(), signals, wake, idle, Some(alarm.as_fd()))? {
                let now = signals.now();
                while let Some((_, fault)) = self.faults.pop_due(now) {
                    submit(Task::Fault(fault))?;
                    if let SwitchChange::PowerOff = fault.change {
                        self.outages[usize::from(fault.switch)] += 1;
                        self.host.interrupt(now, Event::SwitchDown(fault.switch));
                    }
                }
                self.host.wake(now);
            }
            if alarm.read().is_ok() {
                for (switch, report) in reports.try_iter() {
                    self.on_report(signals.now(), switch, report);
                }
            }
            let frame = self.link.receive(&mut buffer)?;
            idle = frame.is_none();
            // An empty frame is only the answer to a hello.
            if let Some(frame) = frame
                && !frame.is_empty()
            {
                self.host.receive(signals.now(), frame);
            }
            if let Some(batch) = self.flush() {
                submit(Task::Requests(batch))?;
            }
        }
        Ok(())
    }

    /// Passes a report to the controller, unless the switch is still down or is down again.
    fn on_report(&mut self, now: Nanos, switch: SwitchId, report: Report) {
        let outages = &mut self.outages[usize::from(switch)];
        let event = match &report {
            Report::Answer(entry) => Event::Answer(switch, entry),
            Report::SwitchUp => {
                *outages -= 1;
                Event::SwitchUp(switch)
            }
        };
        if *outages == 0 {
            self.host.interrupt(now, event);
        }
    }
}

/// The state of the thread that makes the BF Runtime calls.
struct Worker<'a> {
    clients: &'a mut [Client],
    cluster: Cluster,
    /// The ports that a port fault has taken down. They stay down when their switch comes back.
    unplugged: BTreeSet<(SwitchId, u16)>,
    powered_off: BTreeSet<SwitchId>,
}

impl Worker<'_> {
    fn run(&mut self, queue: &Receiver<Task>, report: impl Fn(SwitchId, Report)) -> Result<()> {
        let answer = |switch: SwitchId, entry: Entry| report(switch, Report::Answer(entry));
        for first in queue {
            // All waiting requests go in one batch, so that the backlog of a slow driver cannot
            // grow without limit.
            let mut batch = Vec::new();
            for task in iter::once(first).chain(queue.try_iter()) {
                match task {
                    Task::Requests(requests) => batch.extend(requests),
                    Task::Fault(fault) => {
                        execute(self.clients, mem::take(&mut batch), answer)?;
                        self.apply_fault(fault)?;
                        if let SwitchChange::PowerOn = fault.change {
                            report(fault.switch, Report::SwitchUp);
                        }
                    }
                }
            }
            execute(self.clients, batch, answer)?;
        }
        Ok(())
    }

    fn apply_fault(&mut self, SwitchFault { switch, change }: SwitchFault) -> Result<()> {
        let client = &mut self.clients[usize::from(switch)];
        let mut ports = self.cluster.ports(switch);
        match change {
            // Do not wait for the link to come up, because its training would delay all other
            // requests.
            SwitchChange::PortUp(port) => {
                self.unplugged.remove(&(switch, port));
                admin::enable(client, &[port], !self.powered_off.contains(&switch))
            }
            SwitchChange::PortDown(port) => {
                self.unplugged.insert((switch, port));
                admin::set_links(client, &[port], false)
            }
            // Disable the ports first, so that no packet sees half-wiped state.
            SwitchChange::PowerOff => {
                self.powered_off.insert(switch);
                admin::set_links(client, &ports, false)?;
                admin::wipe(client)
            }
            SwitchChange::PowerOn => {
                self.powered_off.remove(&switch);
                ports.retain(|port| !self.unplugged.contains(&(switch, *port)));
                admin::set_links(client, &ports, true)
            }
        }
    }
}
