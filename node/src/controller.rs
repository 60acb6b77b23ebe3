//! A protocol's controller on a real testbed. It is a host, whose requests another thread carries
//! out over BF Runtime, since a slow one must not hold up the heartbeats. That thread also carries
//! out the faults of the switches, so that they keep their order among the requests.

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
use crate::drive::due_or_wait;
use crate::link::Link;
use crate::socket::MAX_DATAGRAM;

type Batch = Vec<(SwitchId, Request)>;

enum Task {
    Requests(Batch),
    Fault(SwitchFault),
}

enum Report {
    Answer(Entry),
    SwitchUp,
}

pub(crate) struct Controller<'a> {
    host: Host<Box<dyn StateMachine>>,
    link: &'a mut dyn Link,
    faults: FaultSchedule<SwitchFault>,
    cluster: Cluster,
    /// By switch, its failures that have begun, and whose end has not been reported.
    outages: Vec<u32>,
}

/// One switch after another, so that the requests keep their order. `clients` are by switch.
fn execute(
    clients: &mut [Client],
    batch: Batch,
    mut answer: impl FnMut(SwitchId, Entry),
) -> Result<()> {
    let mut batch = batch.into_iter().peekable();
    while let Some(&(switch, _)) = batch.peek() {
        let run: Vec<Request> =
            iter::from_fn(|| Some(batch.next_if(|(to, _)| *to == switch)?.1)).collect();
        clients[usize::from(switch)]
            .execute(&run)?
            .into_iter()
            .for_each(|entry| answer(switch, entry));
    }
    Ok(())
}

impl<'a> Controller<'a> {
    /// Returns with the switches reset, their ports up, and their tables filled.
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

    /// Sends its packets, and returns its requests, if it has any. Those to a switch that is down are lost.
    fn flush(&mut self) -> Option<Batch> {
        let mut batch = Vec::new();
        self.host.flush(&mut (), |output| match output {
            Output::Frame(frame) => self.link.send(frame),
            Output::Control(switch, _) if self.outages[usize::from(switch)] > 0 => {}
            Output::Control(switch, request) => batch.push((switch, request.clone())),
        });
        self.link.socket().flush();
        Some(batch).filter(|batch| !batch.is_empty())
    }

    /// Returns its counters.
    pub fn run(
        mut self,
        clients: &mut [Client],
        signals: &Signals,
    ) -> Result<Vec<(&'static str, u64)>> {
        let (tasks, queue) = mpsc::channel();
        let (reporter, reports) = mpsc::channel();
        let alarm = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        let mut worker = Worker {
            clients,
            cluster: self.cluster.clone(),
            unplugged: BTreeSet::new(),
            off: BTreeSet::new(),
        };
        thread::scope(|scope| {
            let alarm = &alarm;
            let report =
                move |switch, report| drop((reporter.send((switch, report)), alarm.write(1)));
            let working = scope.spawn(move || worker.run(&queue, report));
            let steered = self.steer(tasks, &reports, alarm, signals);
            working
                .join()
                .ok()
                .context("the controller's other thread failed")?
                .and(steered)
        })?;
        Ok(self.host.machine.counters())
    }

    fn steer(
        &mut self,
        tasks: Sender<Task>,
        reports: &Receiver<(SwitchId, Report)>,
        alarm: &EventFd,
        signals: &Signals,
    ) -> Result<()> {
        let mut buffer = vec![0; MAX_DATAGRAM];
        let mut idle = true;
        let give = |task: Task| {
            tasks
                .send(task)
                .ok()
                .context("the switch takes no more requests")
        };
        while !signals.stopped() {
            let wake = earlier(self.host.next_wake(), self.faults.next_time());
            if due_or_wait(self.link.socket(), signals, wake, idle, Some(alarm.as_fd()))? {
                let now = signals.now();
                while let Some((_, fault)) = self.faults.pop_due(now) {
                    give(Task::Fault(fault))?;
                    if let SwitchChange::PowerOff = fault.change {
                        self.outages[usize::from(fault.switch)] += 1;
                        self.host.interrupt(now, Event::SwitchDown(fault.switch));
                    }
                }
                self.host.wake(now);
            }
            if alarm.read().is_ok() {
                reports
                    .try_iter()
                    .for_each(|(switch, report)| self.hear(signals.now(), switch, report));
            }
            let frame = self.link.receive(&mut buffer)?;
            idle = frame.is_none();
            if let Some(frame @ [_, ..]) = frame {
                self.host.receive(signals.now(), frame);
            }
            if let Some(batch) = self.flush() {
                give(Task::Requests(batch))?;
            }
        }
        Ok(())
    }

    fn hear(&mut self, now: Nanos, switch: SwitchId, report: Report) {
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

struct Worker<'a> {
    clients: &'a mut [Client],
    cluster: Cluster,
    /// The ports that a fault of their own keeps down.
    unplugged: BTreeSet<(SwitchId, u16)>,
    off: BTreeSet<SwitchId>,
}

impl Worker<'_> {
    fn run(&mut self, queue: &Receiver<Task>, report: impl Fn(SwitchId, Report)) -> Result<()> {
        let answer = |switch: SwitchId, entry: Entry| report(switch, Report::Answer(entry));
        for first in queue {
            // What has gathered goes in one call, so that a slow driver does not fall ever further behind.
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
            // Nothing may wait while one link trains.
            SwitchChange::PortUp(port) => {
                self.unplugged.remove(&(switch, port));
                admin::enable(client, &[port], !self.off.contains(&switch))
            }
            SwitchChange::PortDown(port) => {
                self.unplugged.insert((switch, port));
                admin::set_links(client, &[port], false)
            }
            // The ports go first, so that no packet meets half of the state.
            SwitchChange::PowerOff => {
                self.off.insert(switch);
                admin::set_links(client, &ports, false)?;
                admin::wipe(client)
            }
            SwitchChange::PowerOn => {
                self.off.remove(&switch);
                ports.retain(|port| !self.unplugged.contains(&(switch, *port)));
                admin::set_links(client, &ports, true)
            }
        }
    }
}
