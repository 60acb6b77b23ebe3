//! Runs one generator and one replica as threads of this process, to measure the harness itself.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, ScopedJoinHandle};

use anyhow::{Context, Result};
use netlr_api::NodeId;
use netlr_api::driver::Counters;
use netlr_bfrt::Client;
use netlr_model::{History, MemoryStore, Run, Setup};
use netlr_p4::ir::Program;
use netlr_plan::units::MILLISECOND;

use crate::clock::{Signals, monotonic_ns};
use crate::controller::Controller;
use crate::drive::HostDriver;
use crate::link::{Link, Tunnel, TunnelLink};
use crate::socket::Socket;
use crate::softswitch::{PROGRAM, SoftSwitch};

/// The time that the threads get to start before the trial does.
const START_DELAY_NS: u64 = 20 * MILLISECOND;

fn tunnel() -> Result<Tunnel> {
    Ok(Tunnel::new(
        Socket::bind((Ipv4Addr::LOCALHOST, 0).into(), None)?,
        0,
    ))
}

fn join<T>(thread: ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().ok().context("a thread failed")?
}

/// Stops the other threads when it is dropped, so that they end even if this thread returns early.
struct StopOnDrop<'a>(&'a Signals);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.stop.store(true, Ordering::Relaxed);
    }
}

/// Runs one trial on the loopback interface. With no `program` there is no switch, and the
/// generator and the replica send directly to each other. `busy_waits` says that the generator has its
/// own core.
pub fn loopback(setup: &Setup, program: Option<Arc<Program>>, busy_waits: bool) -> Result<Run> {
    nix::sys::prctl::set_timerslack(1)?;
    let cluster = setup.cluster();
    let signals = &Signals::default();
    let [mut switch_tunnel, generator, replica, controller] =
        [tunnel()?, tunnel()?, tunnel()?, tunnel()?];
    let switch = program
        .map(|program| SoftSwitch::new(setup, &[program]))
        .transpose()?;
    let [to_switch, to_generator, to_replica] = [
        switch_tunnel.socket.address()?,
        generator.socket.address()?,
        replica.socket.address()?,
    ];
    let link = |tunnel, node, direct| TunnelLink {
        tunnel,
        node,
        switch: if switch.is_some() { to_switch } else { direct },
    };
    let mut generator = link(generator, cluster.client(0), to_replica);
    let mut replica = link(replica, cluster.replica(0), to_generator);
    let mut controller = link(controller, NodeId::CONTROLLER, to_switch);

    let measurement = thread::scope(|scope| {
        let stop = StopOnDrop(signals);
        let mut others = Vec::new();
        if let Some(switch) = &switch {
            others.push(scope.spawn(|| switch.run(&mut switch_tunnel, signals)));
            [&mut generator, &mut replica, &mut controller]
                .into_iter()
                .try_for_each(|link| link.handshake())?;
            let mut client = [Client::connect(switch.servers[0].address(), PROGRAM)?];
            let controller = Controller::start(setup, &mut controller, &mut client)?;
            others.push(scope.spawn(move || controller.run(&mut client, signals).map(drop)));
        }
        others.push(scope.spawn(|| {
            let host = setup
                .replica(0)
                .context("the protocol's replicas are switches")?;
            let mut driver = HostDriver {
                host,
                link: &mut replica,
                signals,
                busy_waits: false,
            };
            driver.run(&mut MemoryStore::new(cluster.value_size), |_| false)
        }));
        signals
            .origin
            .get_or_init(|| monotonic_ns() + START_DELAY_NS);
        let mut driver = HostDriver {
            host: setup.client(0),
            link: &mut generator,
            signals,
            busy_waits,
        };
        let measurement = driver.generate(&setup.settings, None, |_| Ok(()));
        drop(stop);
        others.into_iter().try_for_each(join).and(measurement)
    })?;
    let mut counters = std::collections::BTreeMap::new();
    for (role, socket) in [
        ("switch", &mut switch_tunnel.socket),
        ("client-0", generator.socket()),
        ("replica-0", replica.socket()),
    ] {
        counters.insert(role.into(), Counters::from_iter(socket.counters()?));
    }
    Ok(Run {
        measurement,
        counters,
        history: History::default(),
    })
}
