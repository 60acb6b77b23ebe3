//! Sets up and runs an agent's role in a trial: the switch, a replica, a gateway or a client.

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

/// Half of what the kernel charges to a socket's buffer for a small datagram. It is half because
/// the kernel doubles the buffer size that a process asks for.
const QUEUED_DATAGRAM_BYTES: usize = 416;

/// Runs the assigned role to its end, and sends the results to the orchestrator.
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
        (Role::Client(index), _) => {
            let (counters, measurement) = runner.client(index)?;
            (counters, Some(measurement))
        }
        _ => bail!("the assignment does not suit its role"),
    };
    eprintln!("{role}: finished");
    send_event(&AgentEvent::Finished {
        counters,
        measurement,
    })
}

/// Returns the receive buffer that holds `replica.queue` requests. A replica with no modelled
/// capacity uses its socket as its queue. Returns `None` for other replicas.
fn queue_bytes(settings: &Settings) -> Option<usize> {
    if settings.replica.capacity.is_some() {
        return None;
    }
    let request_bytes =
        QUEUED_DATAGRAM_BYTES * settings.packets_per_value() + settings.workload.value_size.max;
    Some((settings.replica.queue * request_bytes).min(1 << 29))
}

fn send_ready(socket: &Socket) -> Result<()> {
    send_event(&AgentEvent::Ready(socket.address()?))
}

struct RoleRunner<'a> {
    assignment: &'a Assignment,
    signals: &'a Signals,
}

impl RoleRunner<'_> {
    fn log_socket(&self, socket: &Socket) -> Result<()> {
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

    /// Opens this host's link to the switch. Except for the controller and in a survey, also checks
    /// that the switch answers.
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
                let protocol = self.assignment.setup.settings.protocol();
                let virtual_nodes = protocol.transport.virtual_nodes * cluster.replicas;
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
        self.log_socket(link.socket())?;
        if node != NodeId::CONTROLLER && !self.assignment.is_survey {
            link.handshake()?;
        }
        Ok(link)
    }

    fn survey(&self, node: NodeId) -> Result<Counters> {
        let mut link = self.link(node, None)?;
        let is_cut_off = link.handshake().is_err();
        send_ready(link.socket())?;
        let mut counters = survey::run(
            &self.assignment.setup.cluster(),
            node,
            &mut *link,
            self.signals,
        )?;
        counters.add(survey::CUT_OFF, u64::from(is_cut_off));
        Ok(counters)
    }

    /// Runs the software switches on a new thread, and their controller on this one.
    fn software_switch(&self, bundles: &[Bundle]) -> Result<Counters> {
        let programs = bundles
            .iter()
            .map(|bundle| Ok(bundle.compile()?.into()))
            .collect::<Result<Vec<_>>>()?;
        let switch = SoftSwitch::new(&self.assignment.setup, &programs)?;
        let mut tunnel = self.tunnel(None)?;
        self.log_socket(&tunnel.socket)?;
        let address = tunnel.socket.address()?;
        // A failure in either thread ends the process, because the other would wait for it for
        // ever.
        let mut waited = 0;
        let controller_counters = thread::scope(|scope| {
            scope.spawn(|| {
                let forwarded = cores::pin(self.assignment.cpu)
                    .and_then(|()| switch.run(&mut tunnel, self.signals));
                forwarded.unwrap_or_else(|error| fail(&error));
                waited = cores::waited_us();
            });
            self.software_controller(&switch, address)
                .unwrap_or_else(|error| fail(&error))
        });
        let mut counters = switch.counters();
        counters.extend(controller_counters);
        counters.add(CPU_WAIT_US, waited);
        counters.extend(tunnel.socket.counters()?);
        Ok(counters)
    }

    /// Runs the controller of the software switches, whose tunnel is at `address`.
    fn software_controller(&self, switch: &SoftSwitch, address: SocketAddr) -> Result<Counters> {
        let mut link = TunnelLink {
            tunnel: self.tunnel(None)?,
            node: NodeId::CONTROLLER,
            switch: address,
        };
        link.handshake()?;
        let mut clients = Vec::new();
        for server in &switch.servers {
            clients.push(Client::connect(server.address(), softswitch::PROGRAM)?);
        }
        let controller = Controller::start(&self.assignment.setup, &mut link, &mut clients)?;
        send_event(&AgentEvent::Ready(address))?;
        let mut counters = Counters::from_iter(controller.run(&mut clients, self.signals)?);
        counters.extend(link.socket().counters()?);
        Ok(counters)
    }

    /// Runs the controller on a Tofino's CPU, and reads the switch's counters at the end.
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
            counts.push((
                "packets_received",
                after.received.saturating_sub(before.received),
            ));
            counts.push(("packets_sent", after.sent.saturating_sub(before.sent)));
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
            busy_waits: false,
        };
        let measured = settings.load.warmup_ns..settings.load.end_ns();
        let mut counters = if let Some(engine) = Engine::of(settings.replica.store) {
            engine.check_memory(&settings.workload, self.assignment.replicas_here)?;
            let mut database = Database::start(engine, &settings.workload, || {
                send_event(&AgentEvent::Loading)
            })?;
            cores::pin(self.assignment.cpu)?;
            send_ready(driver.link.socket())?;
            let mut counters = driver.serve(&mut database, measured)?;
            counters.add("store_commands", database.commands);
            counters.add("store_round_trips", database.round_trips);
            counters
        } else {
            cores::pin(self.assignment.cpu)?;
            send_ready(driver.link.socket())?;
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
            busy_waits: false,
        };
        cores::pin(self.assignment.cpu)?;
        send_ready(driver.link.socket())?;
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
        // Busy-wait only with a core to spare, because the recorder and the orchestrator need one
        // too.
        let Assignment {
            cpu, agents_here, ..
        } = *self.assignment;
        let busy_waits = cpu.is_some() || HostInfo::here().cores > agents_here;
        let mut driver = HostDriver {
            host: setup.client(index),
            link: &mut *link,
            signals,
            busy_waits,
        };
        send_ready(driver.link.socket())?;
        let send_history = |history: &[Operation]| match history {
            [] => Ok(()),
            _ => send_event(&AgentEvent::History(PackedHistory::new(history))),
        };
        let waited = cores::waited_us();
        let measurement = driver.generate(&setup.settings, cpu, send_history)?;
        let mut counters = driver.host.counters();
        counters.add(CPU_WAIT_US, cores::waited_us() - waited);
        counters.extend(driver.link.socket().counters()?);
        let is_tofino = matches!(self.assignment.switch, SwitchPart::Tofino { .. });
        let port_may_be_down = is_tofino && setup.settings.takes_ports_down();
        if !port_may_be_down {
            driver.link.check_still_up()?;
        }
        Ok((counters, measurement))
    }
}
