//! Measures the engine's speed on `netlr.p4`, and compares it with `forward.p4` on the same frames.

use std::error::Error;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use netlr_api::{Nanos, NodeId};
use netlr_control::port;
use netlr_model::{Fabric, MemoryStore, Node, Output, Setup, Store, compile_program, source};
use netlr_p4::ir::Program;
use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_protocols::PROTOCOLS;
use netlr_switch::Switch;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const REPLICAS: u16 = 4;
const ROUNDS: usize = 20;

fn setup(protocol: &str, write_percent: u32) -> Result<(Setup, Arc<Program>)> {
    let text = format!(
        "{{protocol: {protocol}, replicas: {REPLICAS}, clients: 1, replica: {{capacity: native}},
        workload: {{write_ratio: {write_percent}%}}, load: {{rate: 50k, warmup: 0s, duration: 1s}}}}"
    );
    let mut experiment = Experiment::plan(
        &Document::parse("bench", &text)?,
        &Overrides::default(),
        Clock::Virtual,
        PROTOCOLS,
    )?;
    let setup = Setup::new(experiment.trials.remove(0).settings, 0);
    let file = setup
        .settings
        .protocol()
        .switch
        .program
        .ok_or("no program")?;
    Ok((
        setup,
        compile_program(source(&file), Default::default(), PROTOCOLS.includes())?.0,
    ))
}

/// Delivers `frame` to a host, or wakes the host if there is none. Returns the frames that it
/// sends.
fn step_host(
    host: &mut impl Node,
    store: &mut impl Store,
    now: Nanos,
    frame: Option<&[u8]>,
) -> Vec<Vec<u8>> {
    match frame {
        Some(frame) => host.receive(now, frame),
        None => host.wake(now),
    }
    let mut sent = Vec::new();
    host.flush(store, |output| {
        if let Output::Frame(frame) = output {
            sent.push(frame.to_vec());
        }
    });
    sent
}

/// Simulates a trial, and returns every frame that a host sent, with its ingress port.
fn record(setup: &Setup, program: Arc<Program>) -> Result<Vec<(u16, Vec<u8>)>> {
    let cluster = setup.cluster();
    let mut fabric = Fabric::new(setup, &[program], 0)?;
    let mut client = setup.client(0);
    let mut replicas: Vec<_> = (0..REPLICAS)
        .filter_map(|index| Some((setup.replica(index)?, MemoryStore::new(cluster.value_size))))
        .collect();
    replicas.iter_mut().for_each(|(replica, _)| replica.start());
    let mut frames = Vec::new();
    let mut frame = Vec::new();
    while !client.machine.is_finished() {
        // Number the fabric 0, and each host by its node id.
        let wakes = [fabric.next_wake()]
            .into_iter()
            .chain(replicas.iter().map(|(one, _)| one.next_wake()));
        let due = wakes
            .chain([client.next_wake()])
            .zip(0..)
            .filter_map(|(at, node)| Some((at?, node)));
        let (now, node, arrived) = match due.min().ok_or("nothing is due")? {
            (now, 0) => match fabric.step(now, &mut frame)? {
                Some(node) => (now, node, Some(&frame[..])),
                None => continue,
            },
            (now, node) => (now, NodeId(node), None),
        };
        let sent = match replicas.get_mut(node.index() - 1) {
            Some((replica, store)) => step_host(replica, store, now, arrived),
            None => step_host(&mut client, &mut (), now, arrived),
        };
        for frame in sent {
            fabric.send(now, node, &frame);
            frames.push((cluster.attachments[node.index()].port, frame));
        }
    }
    Ok(frames)
}

/// Replays the frames several times. Returns the nanoseconds per packet of the fastest round, and
/// the number of packets that reach the client in a round.
fn replay(
    setup: &Setup,
    program: &Arc<Program>,
    frames: &[(u16, Vec<u8>)],
) -> Result<(f64, usize)> {
    let cluster = setup.cluster();
    let client = cluster.attachments[cluster.client(0).index()].port;
    let mut best = f64::MAX;
    let mut replies = 0;
    for _ in 0..ROUNDS {
        let mut switch = Switch::new(program.clone());
        let mut controller = setup.controller();
        let mut requests = vec![];
        controller.start();
        controller.flush(&mut (), |output| {
            // The bare engine has no port table, so requests for that table are skipped.
            if let Output::Control(_, request) = output
                && request.entry().table != port::TABLE
            {
                requests.push(request.clone());
            }
        });
        requests
            .iter()
            .try_for_each(|request| switch.control(request).map(drop))?;
        replies = 0;
        let start = Instant::now();
        for (port, frame) in frames {
            switch.process(0, *port, frame, |port, frame| {
                replies += usize::from(black_box((port, frame)).0 == client)
            });
        }
        best = best.min(start.elapsed().as_secs_f64());
    }
    Ok((best * 1e9 / frames.len() as f64, replies))
}

fn main() -> Result<()> {
    println!("writes  packets/s  ns a packet  forward.p4  time over forward.p4's");
    for percent in [0, 50, 100] {
        let (netlr, program) = setup("netlr", percent)?;
        let (plain, forward) = setup("cr", percent)?;
        let frames = record(&netlr, program.clone())?;
        let (took, replies) = replay(&netlr, &program, &frames)?;
        let (baseline, _) = replay(&plain, &forward, &frames)?;
        assert!(
            (49_000..51_000).contains(&replies),
            "the replay answered {replies} of 50,000 requests"
        );
        println!(
            "{percent:>5}%  {:>9.0}  {took:>11.0}  {baseline:>10.0}  {:>22.1}",
            1e9 / took,
            took / baseline
        );
    }
    Ok(())
}
