//! Tests that the search finds the bugs in broken protocols, and finds none in correct ones.

use netlr_api::Consistency;
use netlr_api::driver::STANDARD_INCLUDES;
use netlr_model::{compile_program, source};
use netlr_protocols::PROTOCOLS;
use netlr_sim::explore::{Explorer, Failure};

/// Searches `seeds` seeds, and returns the failure that was found. `edit` replaces one piece of the
/// protocol's P4 program.
fn explore(
    protocol: &str,
    edit: Option<(&str, &str)>,
    fixed: &[(&str, &str)],
    seeds: u64,
) -> Option<Failure> {
    let protocol = PROTOCOLS.find(protocol).unwrap();
    let mut file = source(&protocol.switch.program.unwrap());
    if let Some((from, to)) = edit {
        let sequencer = STANDARD_INCLUDES
            .iter()
            .find(|file| file.name.contains("sequencer"))
            .unwrap();
        file.text = file
            .text
            .replace("#include \"include/sequencer.p4\"", sequencer.text);
        assert_eq!(file.text.matches(from).count(), 1, "{from}");
        file.text = file.text.replace(from, to);
    }
    let (program, _) = compile_program(file, Default::default(), PROTOCOLS.includes()).unwrap();
    let fixed = fixed
        .iter()
        .map(|(key, value)| (key.to_string(), value.to_string()))
        .collect();
    let exploration = Explorer {
        protocol,
        programs: vec![program],
        fixed,
    }
    .explore(1..seeds + 1, drop)
    .unwrap();
    assert!(exploration.finding.is_some() || exploration.seeds == seeds);
    // The controller itself reports which runs are beyond recovery, so a bug in it could hide
    // there, and their number is limited. The fragile protocols get a higher limit: some need a
    // majority, and the others often have only one or two copies.
    let fragile = [
        "vr", "nopaxos", "archon", "quorum", "netchain", "netcraq", "nice", "noob",
    ];
    let is_fragile = fragile.iter().any(|name| protocol.name.ends_with(name));
    let most = seeds / if is_fragile { 5 } else { 10 };
    assert!(
        protocol.is_unreplicated() || exploration.beyond_recovery <= most,
        "{}: {exploration:?}",
        protocol.name
    );
    exploration.finding.map(|finding| finding.failure)
}

fn assert_violation(from: &str, to: &str) {
    let failure = explore("netlr", Some((from, to)), &[], 300);
    assert!(
        matches!(failure, Some(Failure::Violation(..))),
        "{failure:?}"
    );
}

fn assert_stall(option: &str) {
    let failure = explore("netlr", None, &[(option, "false")], 100);
    assert!(matches!(failure, Some(Failure::Stall(_))), "{failure:?}");
}

fn assert_no_finding(protocol: &str, seed: u64) {
    let protocol = PROTOCOLS.find(protocol).unwrap();
    let file = source(&protocol.switch.program.unwrap());
    let (program, _) = compile_program(file, Default::default(), PROTOCOLS.includes()).unwrap();
    let explorer = Explorer {
        protocol,
        programs: vec![program],
        fixed: Vec::new(),
    };
    let exploration = explorer.explore(seed..seed + 1, drop).unwrap();
    assert!(exploration.finding.is_none(), "{exploration:?}");
}

#[test]
fn protocols_keep_their_promise() {
    for protocol in PROTOCOLS.iter().filter(|protocol| {
        matches!(
            protocol.consistency,
            Consistency::Linearizable | Consistency::Regular
        )
    }) {
        let failure = explore(protocol.name, None, &[], 600);
        assert!(failure.is_none(), "{}: {failure:?}", protocol.name);
    }
}

#[test]
fn the_printed_algorithm_breaks() {
    assert!(matches!(
        explore("netlr-paper", None, &[], 300),
        Some(Failure::Violation(..))
    ));
}

#[test]
fn the_printed_algorithm_holds_on_perfect_links() {
    let perfect = [
        ("network.loss", "0"),
        ("network.duplicate", "0"),
        ("network.reorder", "0"),
        ("load.retries", "0"),
        ("faults", "[]"),
    ];
    assert!(!matches!(
        explore("netlr-paper", None, &perfect, 300),
        Some(Failure::Violation(..))
    ));
}

#[test]
fn without_the_last_sequence_number_in_the_slot() {
    assert_violation(
        "if (slot.seq == message.seq) {",
        "if (slot.key == message.key) {",
    );
}

#[test]
fn without_a_set_of_acknowledgements() {
    assert_violation(
        "tally.acks = tally.acks | md.source;",
        "tally.acks = tally.acks | (tally.acks + 1);",
    );
}

#[test]
fn without_versions_from_read_replies() {
    assert_violation(
        "} else if (md.name != 0) {",
        "} else if (md.name != 0 && message.op == WRITE_REPLY) {",
    );
}

#[test]
fn without_admitting_a_request_once() {
    assert_violation("if (message.request > last)", "if (true)");
}

#[test]
fn without_acknowledging_overtaken_writes() {
    assert_stall("options.ack_overtaken");
}

#[test]
fn without_freeing_abandoned_slots() {
    assert_stall("options.free_slots");
}

#[test]
fn without_adapting_to_faults() {
    assert_stall("options.fault_adaptation");
}

#[test]
fn without_clients_as_witnesses() {
    let failure = explore(
        "netlr",
        Some(("hdr.message.dirty = md.owned;", "")),
        &[],
        3000,
    );
    assert!(
        matches!(failure, Some(Failure::Violation(..))),
        "{failure:?}"
    );
}

#[test]
fn without_harmonias_last_committed_point() {
    let edit = (
        "hdr.message.op = FAST_READ;",
        "hdr.message.op = FAST_READ; hdr.message.seq = 0xffffffff;",
    );
    let failure = explore("harmonia", Some(edit), &[], 300);
    assert!(
        matches!(failure, Some(Failure::Violation(..))),
        "{failure:?}"
    );
}

#[test]
fn a_slow_recovery_is_no_stall() {
    assert_no_finding("cr", 7_000_224);
}

#[test]
fn a_lease_that_lapses_by_the_chance_of_reordering_is_no_stall() {
    assert_no_finding("harmonia-pb", 5832);
}

#[test]
fn nopaxos_waits_for_a_write_whose_packets_are_late_on_both_links() {
    assert_no_finding("nopaxos", 2215);
}

#[test]
fn quorums_are_not_linearizable() {
    for protocol in ["archon", "c-quorum"] {
        let failure = explore(protocol, None, &[("check", "linearizable")], 100);
        assert!(
            matches!(failure, Some(Failure::Violation("linearizable", _))),
            "{failure:?}"
        );
    }
}

#[test]
fn archon_without_a_repair_is_not_regular() {
    let edits = [
        ("md.answered == md.source", "false"),
        (
            "tally.answered | md.source",
            "tally.answered | (tally.answered + 1)",
        ),
        ("hdr.body.epoch != version.epoch || ", ""),
        ("if (message.request > last)", "if (true)"),
    ];
    let edited = edits.map(|edit| explore("archon", Some(edit), &[], 1000));
    for failure in edited.into_iter().chain([explore(
        "archon",
        None,
        &[("options.catch_up", "false")],
        1000,
    )]) {
        assert!(
            matches!(failure, Some(Failure::Violation("regular", _))),
            "{failure:?}"
        );
    }
}

#[test]
fn without_harmonias_read_behind_check() {
    let edit = (
        "hdr.message.op = FAST_READ;",
        "hdr.message.op = FAST_READ; hdr.message.seq = 0;",
    );
    let failure = explore("harmonia-vr", Some(edit), &[], 300);
    assert!(
        matches!(failure, Some(Failure::Violation(..))),
        "{failure:?}"
    );
}

#[test]
fn the_rings_other_modes_keep_their_promises() {
    for (protocol, fixed) in [
        ("nice", &[("options.quorum", "1")][..]),
        (
            "noob",
            &[("options.quorum", "1"), ("options.access", "rag")],
        ),
        (
            "noob",
            &[
                ("options.consistency", "primary_only"),
                ("options.access", "rog"),
            ],
        ),
    ] {
        let failure = explore(protocol, None, fixed, 200);
        assert!(failure.is_none(), "{fixed:?}: {failure:?}");
    }
    let failure = explore(
        "nice",
        None,
        &[("options.quorum", "1"), ("check", "regular")],
        100,
    );
    assert!(
        matches!(failure, Some(Failure::Violation("regular", _))),
        "{failure:?}"
    );
}

#[test]
fn netcraq_without_a_repair_is_not_linearizable() {
    for edit in [
        ("md.mark = 1;", ""),
        ("hdr.message.seq > version.seq", "true"),
        ("hdr.message.seq == version.seq", "true"),
    ] {
        let failure = explore("netcraq", Some(edit), &[], 300);
        assert!(
            matches!(failure, Some(Failure::Violation(..))),
            "{edit:?}: {failure:?}"
        );
    }
}
