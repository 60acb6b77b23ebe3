//! Simulated results that must not change by accident. docs/architecture.md says how to renew them.

use crate::PROJECT;
use crate::support::Desk;

#[test]
fn every_protocol_gives_its_frozen_results() {
    let desk = Desk::new();
    let frozen = format!("{PROJECT}/orchestrator/tests/frozen");
    desk.run(&format!("run {frozen} --testbed sim --out out"))
        .expect(0, "");
    for name in ["calm", "faults", "switch-faults"] {
        desk.expect_table(
            &format!("{frozen}/{name}.csv"),
            &format!("out/{name}/summary.csv"),
        );
    }
}

#[test]
fn a_fresh_run_matches_the_reference_results() {
    let desk = Desk::new();
    for name in ["table1", "fig09", "fig17"] {
        desk.run(&format!("run netlr/{name} --testbed sim --out {name}"))
            .expect(0, "");
        for table in ["summary.csv", "points.csv"] {
            let stored = format!("{PROJECT}/results/reference/{name}/{table}");
            desk.expect_table(&stored, &format!("{name}/{table}"));
        }
    }
}
