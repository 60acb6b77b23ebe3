//! Tests that the simulator does not allocate for each packet. The test has a binary of its own,
//! because it counts all of the process's allocations.

use std::alloc::System;
use std::sync::atomic::AtomicBool;

use netlr_model::{Setup, compile_program, source};
use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_protocols::PROTOCOLS;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn allocations(protocol: &str, rate: u32) -> usize {
    let text = format!(
        "{{protocol: {protocol}, check: none, replica: {{capacity: native}}, workload: {{keys: 100, write_ratio: 50%}},
        load: {{rate: {rate}, warmup: 0s, duration: 1s}}}}"
    );
    let plan = Experiment::plan(
        &Document::parse("test", &text).unwrap(),
        &Overrides::default(),
        Clock::Virtual,
        PROTOCOLS,
    );
    let setup = Setup::new(plan.unwrap().trials.remove(0).settings, 0);
    let (program, _) = compile_program(
        source(&setup.settings.protocol().switch.program.unwrap()),
        Default::default(),
        PROTOCOLS.includes(),
    )
    .unwrap();
    let region = Region::new(ALLOCATOR);
    let run = netlr_sim::simulate(&setup, &[program], &AtomicBool::new(false))
        .unwrap()
        .unwrap();
    assert!(run.measurement.goodput_rps() > 0.9 * f64::from(rate));
    region.change().allocations + region.change().reallocations
}

#[test]
fn engine_generator_and_replicas_allocate_nothing_for_a_packet() {
    // Each protocol is listed with the number of copies of a written value that its three replicas
    // keep, in order to send it again.
    let protocols = [
        ("netlr", 0),
        ("netlr-paper", 0),
        ("unreplicated", 0),
        ("cr", 2),
        ("harmonia", 2),
        ("hermes", 1),
    ];
    for (protocol, copies) in protocols {
        // The allowance covers buffers that double once more, and the histograms of the intervals.
        let more = allocations(protocol, 200_000).saturating_sub(allocations(protocol, 100_000));
        println!("{protocol} {more}");
        assert!(
            more < 5000 + copies * 50_000,
            "{protocol}: {more} for 100,000 further operations"
        );
    }
}
