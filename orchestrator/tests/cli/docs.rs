//! The manual's examples, commands and links.

use std::fs;
use std::path::{Path, PathBuf};

use crate::PROJECT;
use crate::support::Desk;

fn pages() -> Vec<(PathBuf, String)> {
    let all = ["README.md", "docs/*.md"]
        .into_iter()
        .flat_map(|name| glob::glob(&format!("{PROJECT}/{name}")).unwrap());
    all.flatten()
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

fn blocks(language: &str) -> Vec<String> {
    let text: String = pages().into_iter().map(|(_, text)| text).collect();
    let blocks = text
        .split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split_once("```").unwrap().0.into())
        .collect::<Vec<_>>();
    assert!(!blocks.is_empty());
    blocks
}

fn project_file(name: &str) -> String {
    fs::read_to_string(format!("{PROJECT}/{name}")).unwrap()
}

#[test]
fn the_examples_are_valid() {
    let desk = Desk::new();
    desk.write(".ssh/id_ed25519", "");
    for block in blocks("yaml")
        .into_iter()
        .chain([project_file("experiments/testbeds/cluster.yaml")])
    {
        desk.write("example.yaml", &block);
        // `plan` connects to nothing.
        let is_testbed = block.contains("hosts:");
        desk.run(if is_testbed {
            "plan quickstart --testbed example.yaml"
        } else {
            "plan example.yaml --testbed sim"
        })
        .expect(0, "trial");
    }
    for block in blocks("json") {
        desk.write("example.jsonl", &block);
        desk.run("verify example.jsonl").expect(0, "linearizable");
    }
}

/// No test may take minutes, or reach a host that it did not make. So `run` is simulated and cut short, or only
/// planned; and of what needs hosts or interfaces, which the SSH tests run, only the flags are tried.
#[test]
fn the_commands_run() {
    let desk = Desk::new();
    desk.write(
        "mine.yaml",
        "{protocol: cr, repeats: 2, load: {rate: 5k, warmup: 0, duration: 1s}}",
    );
    desk.write("nightly/capacity.yaml", &desk.read("mine.yaml"));
    desk.write("history.jsonl", &blocks("json")[0]);
    for name in ["mine.p4", "switch/programs/netlr.p4"] {
        desk.write(name, &project_file("switch/programs/netlr.p4"));
    }
    for folder in [
        "old",
        "new",
        "before",
        "after",
        "nightly-lab/1",
        "nightly-lab/2",
    ] {
        desk.run(&format!(
            "run mine.yaml --testbed sim --out results/{folder}"
        ))
        .expect(0, "");
    }
    let mut count = 0;
    for line in blocks("sh").concat().lines() {
        let line = line.replace("cargo run --release --", "netlr-bench");
        let Some((_, command)) = line.split_once("netlr-bench ") else {
            continue;
        };
        let command = command.split(['#', ')']).next().unwrap().trim();
        let on_sim = command
            .replace("lab.yaml", "sim")
            .replace("testbed.yaml", "sim");
        let (command, status) = match Vec::from_iter(command.split(' '))[..] {
            _ if ["--hosts", "doctor", "serve", "--resume", "artifact"]
                .iter()
                .any(|word| command.contains(word)) =>
            {
                (format!("{command} --help"), 0)
            }
            ["run", "mine.yaml" | "nightly", ..] => (on_sim, 0),
            ["run", "quickstart", ..] => (
                format!("{on_sim} --set load={{warmup:\t0,duration:\t50ms}}"),
                0,
            ),
            ["run", ..] => (on_sim.replacen("run", "plan", 1), 0),
            ["explore", ..] => (on_sim, command.contains("netlr-paper").into()),
            _ => (on_sim, 0),
        };
        desk.run(&command).expect(status, "");
        count += 1;
    }
    assert!(count > 25);
}

/// As GitHub makes one of a heading.
fn anchor(heading: &str) -> String {
    let kept = heading
        .trim_start_matches('#')
        .trim()
        .to_lowercase()
        .replace(' ', "-");
    kept.chars()
        .filter(|letter| letter.is_alphanumeric() || "-_".contains(*letter))
        .collect()
}

#[test]
fn the_links_lead_somewhere() {
    for (page, text) in pages() {
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split_once(')').unwrap().0)
        {
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.parent().unwrap_or(Path::new("")).join(file)
            };
            let has = |text: String| {
                text.lines()
                    .any(|line| line.starts_with('#') && anchor(line) == section)
            };
            let is_there = target.exists()
                && (section.is_empty() || fs::read_to_string(&target).is_ok_and(has));
            assert!(
                is_there || link.starts_with("http"),
                "{}: {link}",
                page.display()
            );
        }
    }
}
