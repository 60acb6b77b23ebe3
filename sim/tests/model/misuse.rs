//! Tests that the kit and the drivers catch mistakes in a user's protocol.

use std::sync::atomic::AtomicBool;

use netlr_api::driver::{FORWARDING, HARNESS_COUNTERS, Protocols};
use netlr_api::wire::{self, Header};
use netlr_api::{
    Consistency, Effects, Key, Message, Nanos, NodeId, Protocol, ProtocolOption, messages,
};
use netlr_kit::{CopiedKey, KeyVersions, Replica, ReplicaContext, StateTransfer, roles};
use netlr_model::{Run, Setup, compile_program, source};
use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_sim::simulate;

const MISTAKE: ProtocolOption = ProtocolOption::word(
    "mistake",
    &[
        "none",
        "unlisted_message",
        "unlisted_option",
        "stuck_tick",
        "lost_key",
        "no_source",
        "control",
        "counter",
    ],
);

messages! { const MESSAGES = [Note(op = 16, cost = Free) { view: u32 = term }]; }

/// A replica that answers writes on its own, and makes the mistake that its option names. For each
/// write it sends every peer one note from the current view, and one from the previous view.
struct Faulty {
    versions: KeyVersions,
    has_stuck_tick: bool,
    counter_name: &'static str,
    current_notes: u64,
    old_notes: u64,
}

fn makes_mistake(mistake: &str, context: &ReplicaContext) -> bool {
    MISTAKE.is(mistake, &context.cluster.options)
}

impl Replica for Faulty {
    fn new(context: &ReplicaContext) -> Self {
        if makes_mistake("unlisted_option", context) {
            ProtocolOption::flag("forgotten").is_on(&context.cluster.options);
        }
        Self {
            versions: KeyVersions::default(),
            has_stuck_tick: makes_mistake("stuck_tick", context),
            counter_name: if makes_mistake("counter", context) {
                "retries"
            } else {
                "current_notes"
            },
            current_notes: 0,
            old_notes: 0,
        }
    }

    fn on_message(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let header = message.header;
        match header.op {
            wire::WRITE if makes_mistake("unlisted_message", context) => {
                out.send(message.from, &Header::new(17), &[])
            }
            wire::WRITE if makes_mistake("control", context) => {
                out.control(netlr_kit::tables::set_register("any", 0, 0))
            }
            wire::WRITE => {
                self.versions
                    .merge(header.key.get(), now, message.body, out);
                out.answer_write(header);
                for peer in context.peers() {
                    for view in [context.view.number, context.view.number - 1] {
                        out.send(context.cluster.replica(peer), &Note { view }.header(), &[]);
                    }
                }
            }
            Note::OP if Note::read(header).view < context.view.number => self.old_notes += 1,
            Note::OP => self.current_notes += 1,
            _ => {}
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.has_stuck_tick.then_some(1000)
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            (self.counter_name, self.current_notes),
            ("old_notes", self.old_notes),
        ]
    }
}

impl StateTransfer for Faulty {
    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
        let mut sources = context.last_member_if_joining();
        sources.retain(|_| !makes_mistake("no_source", context));
        sources
    }

    fn offer(&self, _: &ReplicaContext, _: NodeId) -> Vec<Key> {
        self.versions.keys()
    }

    fn on_copied_key(
        &mut self,
        _: Nanos,
        context: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    ) {
        if !makes_mistake("lost_key", context) {
            self.versions.merge(copy.key, copy.version, copy.value, out);
        }
    }

    fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {}
}

const FAULTY: Protocol = Protocol {
    messages: &[MESSAGES],
    options: &[MISTAKE],
    ..Protocol::new("faulty", "", Consistency::Nothing, roles::<Faulty>())
};

/// A second protocol, in which the option with the same name is a number.
const COUNTING: Protocol = Protocol {
    name: "counting",
    options: &[ProtocolOption::integer("mistake", 0, 1000, 7)],
    ..FAULTY
};

fn plan(protocol: &str, mistake: &str) -> Result<Experiment, String> {
    let text = format!(
        "{{protocol: {protocol}, options.mistake: {mistake}, replicas: 2, workload.write_ratio: 100%,
        load: {{rate: 1k, warmup: 0s, duration: 300ms}},
        faults: [{{at: 50ms, kill: replica-1}}, {{at: 150ms, restart: replica-1}}]}}"
    );
    let document = Document::parse("test", &text).unwrap();
    let protocols = Protocols(&[COUNTING, FAULTY]);
    Experiment::plan(&document, &Overrides::default(), Clock::Virtual, protocols)
        .map_err(|error| error.to_string())
}

fn run(mistake: &str) -> Result<Run, String> {
    let setup = Setup::new(plan("faulty", mistake)?.trials.remove(0).settings, 0);
    let (program, _) = compile_program(source(&FORWARDING), Default::default(), []).unwrap();
    let result = simulate(&setup, &[program], &AtomicBool::new(false));
    result
        .map(Option::unwrap)
        .map_err(|error| error.to_string())
}

#[test]
fn a_message_of_an_old_view_is_dropped_by_default() {
    let counters = &run("none").unwrap().counters["replica-1"];
    assert!(
        counters["current_notes"] > 100 && counters["keys_copied"] > 100,
        "{counters:?}"
    );
    assert_eq!(counters["old_notes"], 0);
    assert!(counters["ignored_other_term"] > 100, "{counters:?}");
}

#[test]
fn every_counter_of_a_client_has_a_name_that_no_protocol_may_use() {
    for name in run("none").unwrap().counters["client-0"].keys() {
        assert!(HARNESS_COUNTERS.contains(&name.as_str()), "{name}");
    }
}

#[test]
fn each_mistake_is_a_failed_assertion_that_says_what_to_do() {
    for (mistake, cause) in [
        ("unlisted_message", "op 17, which has no cost"),
        (
            "unlisted_option",
            "`forgotten` is not listed in `Protocol::options`",
        ),
        ("stuck_tick", "`next_tick` stays in the past"),
        (
            "lost_key",
            "`StateTransfer::on_copied_key` has not kept key",
        ),
        ("no_source", "`StateTransfer::sources` must name a member"),
        ("control", "only the controller"),
        ("counter", "`retries` is one of the harness's own counters"),
    ] {
        let error = run(mistake).err().unwrap_or_default();
        assert!(error.contains(cause), "{mistake}: {error}");
    }
}

#[test]
fn an_option_has_the_values_that_its_own_protocol_gives_it() {
    let settings = plan("counting", "500").unwrap().trials.remove(0).settings;
    assert_eq!(COUNTING.options[0].value(&settings.options), 500);
    for (protocol, value) in [("counting", "none"), ("faulty", "500")] {
        let error = plan(protocol, value).unwrap_err();
        assert!(
            error.contains(&format!("for `{protocol}`, `options.mistake`")),
            "{error}"
        );
    }
}
