//! Fuzzes the stream of messages between the orchestrator and its agents.

use std::time::Duration;

use netlr_api::Access;
use netlr_api::driver::Role;
use netlr_checker::{Kind, Operation, SEARCH_BUDGET};
use netlr_fuzz::{RngExt, mutate_bytes, mutate_text, search};
use netlr_loadgen::{Ending, Recorder, Sample};
use netlr_model::Setup;
use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_protocols::PROTOCOLS;

use crate::message::{AgentEvent, Assignment, Command, PackedHistory, SwitchPart};
use crate::relay::{self, Head};

#[test]
fn the_agents_stream() {
    let document = Document::parse(
        "test",
        "{protocol: cr, load: {rate: 1k, warmup: 0, duration: 10ms}}",
    )
    .unwrap();
    let settings = Experiment::plan(&document, &Overrides::default(), Clock::Real, PROTOCOLS)
        .unwrap()
        .trials
        .remove(0)
        .settings;
    let mut recorder = Recorder::new(&settings);
    for due in (0..10_000_000).step_by(50_000) {
        recorder.record(&Sample {
            due,
            sent: due + 5,
            ended: due + 900 + due / 99,
            access: Access::Read,
            ending: Ending::Ok,
        });
    }
    let undamaged = recorder.finish();
    let operation = Operation {
        start: 1,
        end: 2,
        key: 3,
        value: 4,
        expected: 0,
        client: 1,
        kind: Kind::Write,
    };
    let assignment = Assignment {
        role: Role::Client(0),
        setup: Setup::new(settings, 0),
        address: [127, 0, 0, 1].into(),
        replicas_here: 1,
        cpu: None,
        agents_here: 1,
        token: 7,
        switch: SwitchPart::Address(([127, 0, 0, 1], 9).into()),
        is_survey: false,
        silence_timeout: Duration::from_secs(1),
    };
    let samples = [
        serde_json::to_string(&Command::Prepare(assignment.into())),
        serde_json::to_string(&AgentEvent::History(PackedHistory::new(&[operation; 3]))),
        serde_json::to_string(&AgentEvent::Finished {
            counters: Default::default(),
            measurement: Some(undamaged.clone()),
        }),
    ]
    .map(Result::unwrap);
    search(2000, |rng| {
        let framed = relay::frame(
            rng.random(),
            relay::Kind::Output,
            &mutate_text(rng, &samples),
        );
        let framed = if rng.random_ratio(1, 10) {
            mutate_bytes(rng, &framed)
        } else {
            framed
        };
        let line = framed
            .split_first_chunk()
            .and_then(|(head, rest)| rest.get(..Head::parse(*head)?.length));
        let Some(line) = line else { return false };
        match serde_json::from_slice(line) {
            Ok(AgentEvent::History(packed)) => packed
                .open()
                .map(|mut all| netlr_checker::check(&mut all, SEARCH_BUDGET))
                .is_some(),
            Ok(AgentEvent::Finished {
                measurement: Some(mut measurement),
                ..
            }) => {
                measurement.merge(&undamaged);
                let _ = (
                    measurement.totals().harness_fault(0),
                    measurement.is_unsteady(),
                    measurement.timeline().count(),
                );
                measurement.goodput_rps().is_finite()
            }
            _ => serde_json::from_slice::<Command>(line).is_ok(),
        }
    });
}
