//! What an agent does for each role of a trial.

use std::net::{Ipv4Addr, SocketAddr};
use std::{process, slice, thread};

use anyhow::{Context, Result, bail};
use netlr_api::NodeId;
use netlr_api::driver::{Counters, Role};
use netlr_bfrt::{Client, USUAL_PORT};
use netlr_checker::Operation;
use netlr_loadgen::Measurement;
use netlr_model::{CPU_WAIT_US, MemoryStore, Node, count_events};
use netlr_p4::Bundle;
use netlr_plan::Settings;

use crate::clock::Signals;
use crate::controller::Controller;
use crate::database::{Database, Engine};
use crate::drive::HostDriver;
use crate::link::{Link, Tunnel, TunnelLink, UdpLink};
use crate::message::{AgentEvent, Assignment, HostInfo, PackedHistory, SwitchPart};
use crate::output::{fail, send_event};
use crate::socket::Socket;
use crate::softswitch::{self, SoftSwitch};
use crate::{cores, ports, survey};

/// What the kernel charges to a socket's buffer for a small datagram, over two: it doubles the
/// size that it is asked for.
const QUEUED_DATAGRAM_BYTES: usize = 416;

pub(crate) fn run_role(assignment: &Assignment, signals: &Signals) -> Result<()> {
    let Assignment {
        role,
        setup,
        switch,
        ..
    } = assignment;
    // By default the kernel may wake a thread 50 us late, to save power.
    nix::sys::prctl::set_timerslack(1)?;
    let runner = RoleRunner {
        assignment,
        signals,
    };
    let (counters, measurement) = match (*role, switch) {
        (Role::Switch, SwitchPart::Programs(bundles)) => (runner.software_switch(bundles)?, None),
        (Role::Switch, SwitchPart::Tofino { program, .. }) => {
            (runner.tofino_controller(program)?, None)
        }
        (Role::Replica(index), _) if assignment.is_survey => {
            (runner.survey(setup.cluster().replica(index))?, None)
        }
        (Role::Client(index), _) if assignment.is_survey => {
            (runner.survey(setup.cluster().client(index))?, None)
        }
        (Role::Replica(index), _) => (runner.replica(index)?, None),
        (Role::Gateway(index), _) => (runner.gateway(index)?, None),
        (Role::Client(index), _) => runner
            .client(index)
            .map(|(counters, measured)| (counters, Some(measured)))?,
        _ => bail!("the assignment does not suit its role"),
    };
    eprintln!("{role}: finished");
    send_event(&AgentEvent::Finished {
        counters,
        measurement,
    })
}

/// A native replica's socket is its queue.
fn queue_bytes(settings: &Settings) -> Option<usize> {
    let each =
        QUEUED_DATAGRAM_BYTES * settings.packets_per_value() + settings.workload.value_size.max;
    settings
        .replica
        .capacity
        .is_none()
        .then(|| (settings.replica.queue * each).min(1 << 29))
}

fn ready(socket: &Socket) -> Result<()> {
    send_event(&AgentEvent::Ready(socket.address()?))
}

struct RoleRunner<'a> {
    assignment: &'a Assignment,
    signals: &'a Signals,
}

impl RoleRunner<'_> {
    fn introduce(&self, socket: &Socket) -> Result<()> {
        let role = self.assignment.role;
        let address = socket.address()?;
        let buffer = socket.receive_buffer()?;
        eprintln!(
            "{role}: process {}, at {address}, receive buffer {buffer} bytes",
            process::id()
        );
        Ok(())
    }

    fn tunnel(&self, queue_bytes: Option<usize>) -> Result<Tunnel> {
        Ok(Tunnel::new(
            Socket::bind((self.assignment.address, 0).into(), queue_bytes)?,
            self.assignment.token,
        ))
    }

    fn link(&self, node: NodeId, queue_bytes: Option<usize>) -> Result<Box<dyn Link>> {
        let cluster = self.assignment.setup.cluster();
        let token = self.assignment.token;
        let mut link: Box<dyn Link> = match &self.assignment.switch {
            &SwitchPart::Address(switch) => Box::new(TunnelLink {
                tunnel: self.tunnel(queue_bytes)?,
                node,
                switch,
            }),
            SwitchPart::Tofino { interface, .. } => {
                let virtual_nodes = self
                    .assignment
                    .setup
                    .settings
                    .protocol()
                    .transport
                    .virtual_nodes
                    * cluster.replicas;
                Box::new(UdpLink::open(
                    &cluster,
                    virtual_nodes,
                    node,
                    token,
                    interface,
                    queue_bytes,
                )?)
            }
            SwitchPart::Programs(_) => bail!("the assignment does not suit its role"),
        };
        self.introduce(link.socket())?;
        if node != NodeId::CONTROLLER && !self.assignment.is_survey {
            link.greet()?;
        }
        Ok(link)
    }

    fn survey(&self, node: NodeId) -> Result<Counters> {
        let mut link = self.link(node, None)?;
        let is_cut_off = link.greet().is_err();
        ready(link.socket())?;
        let mut counters = survey::run(
            &self.assignment.setup.cluster(),
            node,
            &mut *link,
            self.signals,
        )?;
        counters.add(survey::CUT_OFF, u64::from(is_cut_off));
        Ok(counters)
    }

    fn software_switch(&self, bundles: &[Bundle]) -> Result<Counters> {
        let programs = bundles
            .iter()
            .map(|bundle| Ok(bundle.compile()?.into()))
            .collect::<Result<Vec<_>>>()?;
        let switch = SoftSwitch::new(&self.assignment.setup, &programs)?;
        let mut tunnel = self.tunnel(None)?;
        self.introduce(&tunnel.socket)?;
        let address = tunnel.socket.address()?;
        let control = || {
            let mut link = TunnelLink {
                tunnel: self.tunnel(None)?,
                node: NodeId::CONTROLLER,
                switch: address,
            };
            link.greet()?;
            let clients = switch
                .servers
                .iter()
                .map(|server| Client::connect(server.address(), softswitch::PROGRAM));
            let mut clients = clients.collect::<Result<Vec<_>, _>>()?;
            let controller = Controller::start(&self.assignment.setup, &mut link, &mut clients)?;
            send_event(&AgentEvent::Ready(address))?;
            let counters = controller.run(&mut clients, self.signals)?;
            anyhow::Ok(
                counters
                    .into_iter()
                    .chain(link.socket().counters()?)
                    .collect(),
            )
        };
        // Either thread would wait for the other, so a failure ends the process.
        let mut waited = 0;
        let controlled: Vec<_> = thread::scope(|scope| {
            scope.spawn(|| {
                let forwarded = cores::pin(self.assignment.cpu)
                    .and_then(|()| switch.run(&mut tunnel, self.signals));
                forwarded.unwrap_or_else(|error| fail(&error));
                waited = cores::waited_us();
            });
            control().unwrap_or_else(|error| fail(&error))
        });
        let mut counters = switch.counters();
        counters.extend(controlled);
        counters.add(CPU_WAIT_US, waited);
        counters.extend(tunnel.socket.counters()?);
        Ok(counters)
    }

    fn tofino_controller(&self, program: &str) -> Result<Counters> {
        let setup = &self.assignment.setup;
        let mut client =
            Client::connect(SocketAddr::from((Ipv4Addr::LOCALHOST, USUAL_PORT)), program)?;
        let mut link = self.link(NodeId::CONTROLLER, None)?;
        let address = link.socket().address()?;
        let cluster = setup.cluster();
        let controller = Controller::start(setup, &mut *link, slice::from_mut(&mut client))?;
        let before = ports::count_frames(&mut client, &cluster)?;
        send_event(&AgentEvent::Ready(address))?;
        let mut counts = controller.run(slice::from_mut(&mut client), self.signals)?;
        // Disabling a port clears its counters.
        if !setup.settings.takes_ports_down() {
            let after = ports::count_frames(&mut client, &cluster)?;
            let frames = [0, 1].map(|way| after[way].saturating_sub(before[way]));
            counts.extend(["packets_received", "packets_sent"].into_iter().zip(frames));
        }
        counts.extend(count_events(
            setup.settings.protocol().switch.events,
            |read| client.execute(&[read]).ok(),
        ));
        counts.extend(link.socket().counters()?);
        Ok(Counters::from_iter(counts))
    }

    fn replica(&self, index: u16) -> Result<Counters> {
        let setup = &self.assignment.setup;
        let signals = self.signals;
        let settings = &setup.settings;
        let mut link = self.link(setup.cluster().replica(index), queue_bytes(settings))?;
        let host = setup
            .replica(index)
            .context("the protocol's replicas are switches")?;
        let mut driver = HostDriver {
            host,
            link: &mut *link,
            signals,
            spins: false,
        };
        let measured = settings.load.warmup_ns..settings.load.end_ns();
        let mut counters = if let Some(engine) = Engine::of(settings.replica.store) {
            engine.check_memory(&settings.workload, self.assignment.replicas_here)?;
            let mut database = Database::start(engine, &settings.workload, || {
                send_event(&AgentEvent::Loading)
            })?;
            cores::pin(self.assignment.cpu)?;
            ready(driver.link.socket())?;
            let mut counters = driver.serve(&mut database, measured)?;
            counters.add("store_commands", database.commands);
            counters.add("store_round_trips", database.round_trips);
            counters
        } else {
            cores::pin(self.assignment.cpu)?;
            ready(driver.link.socket())?;
            driver.serve(
                &mut MemoryStore::new(settings.workload.value_size),
                measured,
            )?
        };
        counters.extend(link.socket().counters()?);
        Ok(counters)
    }

    fn gateway(&self, index: u16) -> Result<Counters> {
        let setup = &self.assignment.setup;
        let signals = self.signals;
        let mut link = self.link(setup.cluster().gateway(index), None)?;
        let host = setup
            .gateway(index)
            .context("the protocol has no gateway")?;
        let mut driver = HostDriver {
            host,
            link: &mut *link,
            signals,
            spins: false,
        };
        cores::pin(self.assignment.cpu)?;
        ready(driver.link.socket())?;
        let mut counters = driver.serve(
            &mut (),
            setup.settings.load.warmup_ns..setup.settings.load.end_ns(),
        )?;
        counters.extend(link.socket().counters()?);
        Ok(counters)
    }

    fn client(&self, index: u16) -> Result<(Counters, Measurement)> {
        let setup = &self.assignment.setup;
        let signals = self.signals;
        let mut link = self.link(setup.cluster().client(index), None)?;
        // The recorder and the orchestrator need a core too.
        let Assignment {
            cpu, agents_here, ..
        } = *self.assignment;
        let spins = cpu.is_some() || HostInfo::here().cores > agents_here;
        let mut driver = HostDriver {
            host: setup.client(index),
            link: &mut *link,
            signals,
            spins,
        };
        ready(driver.link.socket())?;
        let keep = |history: &[Operation]| match history {
            [] => Ok(()),
            _ => send_event(&AgentEvent::History(PackedHistory::new(history))),
        };
        let waited = cores::waited_us();
        let measurement = driver.generate(&setup.settings, cpu, keep)?;
        let mut counters = driver.host.counters();
        counters.add(CPU_WAIT_US, cores::waited_us() - waited);
        counters.extend(driver.link.socket().counters()?);
        if !(matches!(self.assignment.switch, SwitchPart::Tofino { .. })
            && setup.settings.takes_ports_down())
        {
            driver.link.check_still_up()?;
        }
        Ok((counters, measurement))
    }
}
