//! What scripts and shells need: JSON, plain output, completions, and copies to edit.

use crate::nightly::SMALL;
use crate::support::{BINARY, Desk, number, tool};

#[test]
fn each_command_that_prints_results_can_print_json() {
    let desk = Desk::new();
    desk.write("small.yaml", SMALL);
    desk.run("copy netlr.p4").expect(0, "");
    let run = desk
        .run("run small.yaml --testbed sim --archive nights --keep-history --json")
        .expect(0, "")
        .json();
    assert_eq!(
        run["experiments"][0]["trials"][5]["p99_us"],
        number(&desk.summary("nights/latest")[5], "p99_us")
    );
    for (command, status, pointer, expected) in [
        (
            "report nights/latest",
            0,
            "/experiments/0/claims/1/verdict",
            "\"met\"",
        ),
        (
            "compare nights/baseline nights/latest",
            0,
            "/outcome",
            "\"passed\"",
        ),
        ("trend nights", 0, "/changes", "[]"),
        (
            "baseline elsewhere --pin nights/latest",
            0,
            "/baseline",
            "nights/20",
        ),
        ("prune nights --keep 0", 0, "/bytes", "0"),
        (
            "plan quickstart",
            0,
            "/experiments/0/trials/5/swept/load.rate",
            "10000",
        ),
        ("list", 0, "/protocols/0/name", "\"netlr\""),
        (
            "verify nights/latest/trials/001-netlr/history.jsonl",
            0,
            "/linearizable",
            "\"yes\"",
        ),
        ("explore --protocol cr --seeds 2", 0, "/finding", "null"),
        (
            "explore --protocol netlr-paper",
            1,
            "/finding/kind",
            "\"violation\"",
        ),
        ("doctor --testbed sim", 0, "/findings", "[]"),
        ("p4 check netlr.p4", 0, "/objects/0/kind", "\"table\""),
    ] {
        let printed = desk
            .run(&format!("{command} --json"))
            .expect(status, "")
            .json();
        assert!(
            printed
                .pointer(pointer)
                .unwrap()
                .to_string()
                .contains(expected),
            "{command}: {printed}"
        );
    }
}

#[test]
fn only_a_terminal_gets_colour_and_a_bar_and_no_color_is_heeded() {
    let mut desk = Desk::new();
    desk.write("small.yaml", SMALL);
    let piped = desk.run("run small.yaml --testbed sim").expect(0, "[6/6] ");
    assert!(!(piped.stdout + &piped.stderr).contains(['\x1b', '\r']));
    desk.binary = "script".into();
    for command in ["run small.yaml --testbed sim", "--help", "compare"] {
        let colours = ["", "1"].map(|value| {
            let line = format!("env -u CI TERM=xterm NO_COLOR={value} '{BINARY}' {command}");
            let shown = desk
                .start_with(&["-qc", &line, "/dev/null"])
                .finish()
                .stdout;
            shown.split("\x1b[").skip(1).any(|code| {
                code.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';')
                    .starts_with('m')
            })
        });
        assert_eq!(colours, [true, false], "{command}");
    }
}

#[test]
fn bash_completes_commands_and_flags() {
    let complete = |words: &str| {
        let script = format!(
            "source <('{BINARY}' completions bash); COMP_WORDS=(netlr-bench {words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            $(complete -p netlr-bench | sed 's/.*-F \\([^ ]*\\).*/\\1/') netlr-bench \"${{COMP_WORDS[-1]}}\" \"${{COMP_WORDS[-2]}}\"; echo ${{COMPREPLY[*]}}"
        );
        tool("bash", &["-c", &script])
    };
    assert_eq!(
        [complete("re"), complete("run --arch"), complete("p4 ch")],
        ["report\n", "--archive\n", "check\n"]
    );
    for shell in ["zsh", "fish"] {
        assert!(tool(BINARY, &["completions", shell]).contains("tolerance"));
    }
}

#[test]
fn what_is_built_in_can_be_copied_and_edited() {
    let desk = Desk::new();
    desk.run("copy nightly mine")
        .expect(0, "Wrote mine/nightly/skew.yaml");
    desk.run("plan mine/nightly").expect(0, "skew: ");
    desk.run("copy netlr/fig07").expect(0, "Wrote ./fig07.yaml");
    desk.run("copy testbeds/cluster")
        .expect(0, "Wrote ./cluster.yaml");
    desk.run("copy quickstrat")
        .expect(2, "did you mean `quickstart`");
    desk.run("copy ..").expect(2, "unknown built-in");

    desk.run("copy netlr.p4").expect(0, "include/sequencer.p4");
    desk.run("copy harmonia.p4")
        .expect(0, "Wrote ./harmonia.p4");
    desk.run("copy quickstart").expect(0, "");
    desk.run("plan quickstart.yaml --set protocol=netlr --set switch.program=netlr.p4")
        .expect(0, "");
    desk.write("include/sequencer.p4", "#error mine");
    desk.run("p4 check netlr.p4").expect(2, "mine");
    desk.run("copy netlr.p4").expect(2, "never overwritten");
    assert_eq!(desk.read("include/sequencer.p4"), "#error mine");
}
