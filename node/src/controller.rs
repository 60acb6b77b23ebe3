//! A protocol's controller on a real testbed. It is a host, whose requests another thread carries
//! out over BF Runtime, since a slow one must not hold up the heartbeats. That thread also carries
//! out the faults of the switch, so that they keep their order among the requests.

use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::sync::mpsc::{self, Receiver, Sender};
use std::{iter, mem, thread};

use anyhow::{Context, Result};
use netlr_bfrt::Client;
use netlr_control::{Entry, Request};
use netlr_model::{Change, Host, Node, Output, Setup};
use netlr_protocols::{Event, Machine, Nanos, earlier};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::admin;
use crate::clock::Signals;
use crate::drive::due_or_wait;
use crate::link::Link;
use crate::socket::MAX_DATAGRAM;

enum Task {
    Requests(Vec<Request>),
    Change(Change),
}

enum Report {
    Answer(Entry),
    SwitchUp,
}

pub(crate) struct Controller<'a> {
    host: Host<Box<dyn Machine>>,
    link: &'a mut dyn Link,
    changes: VecDeque<(Nanos, Change)>,
    /// By node.
    ports: Vec<u16>,
    /// Failures of the switch that have begun, and whose end has not been reported.
    outages: u32,
}

impl<'a> Controller<'a> {
    /// Returns with the switch reset, its ports up, and its tables filled.
    pub fn start(setup: &Setup, link: &'a mut dyn Link, client: &mut Client) -> Result<Self> {
        let ports: Vec<u16> = setup.cluster().attachments.iter().map(|host| host.port).collect();
        admin::wipe(client)?;
        admin::reset_all(client, "Counter")?;
        admin::set_links(client, &ports, true)?;
        let mut controller =
            Self { host: setup.controller(), link, changes: setup.changes(), ports, outages: 0 };
        controller.host.start();
        while let requests @ [_, ..] = &controller.flush()[..] {
            client
                .execute(requests)?
                .iter()
                .for_each(|entry| controller.host.interrupt(0, Event::Answer(entry)));
        }
        Ok(controller)
    }

    /// Sends its packets, and returns its requests. While the switch is down, those are lost.
    fn flush(&mut self) -> Vec<Request> {
        let mut requests = Vec::new();
        self.host.flush(&mut (), |output| match output {
            Output::Frame(frame) => self.link.send(frame),
            Output::Control(request) => requests.extend((self.outages == 0).then(|| request.clone())),
        });
        self.link.socket().flush();
        requests
    }

    /// Returns its counters.
    pub fn run(mut self, client: &mut Client, signals: &Signals) -> Result<Vec<(&'static str, u64)>> {
        let ((tasks, queue), (reporter, reports)) = (mpsc::channel(), mpsc::channel());
        let alarm = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        let ports = mem::take(&mut self.ports);
        let mut worker = Worker { client, wanted: vec![true; ports.len()], ports, is_on: true };
        thread::scope(|scope| {
            let alarm = &alarm;
            let working = scope
                .spawn(move || worker.run(&queue, |report| drop((reporter.send(report), alarm.write(1)))));
            let steered = self.steer(tasks, &reports, alarm, signals);
            working.join().ok().context("the controller's other thread failed")?.and(steered)
        })?;
        Ok(self.host.machine.counters())
    }

    fn steer(
        &mut self,
        tasks: Sender<Task>,
        reports: &Receiver<Report>,
        alarm: &EventFd,
        signals: &Signals,
    ) -> Result<()> {
        let (mut buffer, mut idle) = (vec![0; MAX_DATAGRAM], true);
        let give = |task: Task| tasks.send(task).ok().context("the switch takes no more requests");
        while !signals.stopped() {
            let wake = earlier(self.host.next_wake(), self.changes.front().map(|(at, _)| *at));
            if due_or_wait(self.link.socket(), signals, wake, idle, Some(alarm.as_fd()))? {
                let now = signals.now();
                while let Some((_, change)) = self.changes.pop_front_if(|(at, _)| *at <= now) {
                    give(Task::Change(change))?;
                    if let Change::Power(false) = change {
                        self.outages += 1;
                        self.host.interrupt(now, Event::SwitchDown);
                    }
                }
                self.host.wake(now);
            }
            if alarm.read().is_ok() {
                reports.try_iter().for_each(|report| self.hear(signals.now(), report));
            }
            let frame = self.link.receive(&mut buffer)?;
            idle = frame.is_none();
            if let Some(frame @ [_, ..]) = frame {
                self.host.receive(signals.now(), frame);
            }
            let requests = self.flush();
            if !requests.is_empty() {
                give(Task::Requests(requests))?;
            }
        }
        Ok(())
    }

    fn hear(&mut self, now: Nanos, report: Report) {
        let event = match &report {
            Report::Answer(entry) => Event::Answer(entry),
            Report::SwitchUp => {
                self.outages -= 1;
                Event::SwitchUp
            }
        };
        if self.outages == 0 {
            self.host.interrupt(now, event);
        }
    }
}

struct Worker<'a> {
    client: &'a mut Client,
    ports: Vec<u16>,
    /// By node, whether no fault of its own keeps its port down.
    wanted: Vec<bool>,
    is_on: bool,
}

impl Worker<'_> {
    fn run(&mut self, queue: &Receiver<Task>, report: impl Fn(Report)) -> Result<()> {
        let answer = |answers: Vec<Entry>| answers.into_iter().map(Report::Answer).for_each(&report);
        for first in queue {
            // What has gathered goes in one call, so that a slow driver does not fall ever further behind.
            let mut batch = Vec::new();
            for task in iter::once(first).chain(queue.try_iter()) {
                match task {
                    Task::Requests(requests) => batch.extend(requests),
                    Task::Change(change) => {
                        answer(self.client.execute(&mem::take(&mut batch))?);
                        self.change(change)?;
                        if let Change::Power(true) = change {
                            report(Report::SwitchUp);
                        }
                    }
                }
            }
            answer(self.client.execute(&batch)?);
        }
        Ok(())
    }

    fn change(&mut self, change: Change) -> Result<()> {
        match change {
            Change::Port(node, up) => {
                self.wanted[node.index()] = up;
                let port = [self.ports[node.index()]];
                // Nothing may wait while one link trains.
                if up {
                    admin::enable(self.client, &port, self.is_on)
                } else {
                    admin::set_links(self.client, &port, false)
                }
            }
            // The ports go first, so that no packet meets half of the state.
            Change::Power(false) => {
                self.is_on = false;
                admin::set_links(self.client, &self.ports, false)?;
                admin::wipe(self.client)
            }
            Change::Power(true) => {
                self.is_on = true;
                let wanted =
                    self.ports.iter().zip(&self.wanted).filter_map(|(port, wanted)| wanted.then_some(*port));
                admin::set_links(self.client, &wanted.collect::<Vec<_>>(), true)
            }
        }
    }
}
