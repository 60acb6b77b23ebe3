//! Lists how two runs differ in their environment and their settings.

use std::collections::{BTreeMap, BTreeSet};

use netlr_plan::units::seconds;
use netlr_plan::{Settings, Unit};
use serde_json::Value;

use crate::{Manifest, ProgramRecord};

/// The properties of a run as text, by name.
type Facts = BTreeMap<String, String>;

/// Returns a line for each property that both runs have, with different values.
fn changed(base: &Facts, new: &Facts) -> Vec<String> {
    let line = |(name, old): (&String, &String)| {
        new.get(name)
            .filter(|now| *now != old)
            .map(|now| format!("{name}: {old} → {now}"))
    };
    base.iter().filter_map(line).collect()
}

fn surroundings(manifest: &Manifest) -> Facts {
    let hosts: BTreeSet<&str> = manifest
        .hosts
        .iter()
        .map(|host| host.name.as_str())
        .collect();
    let each = |fact: fn(&crate::HostRecord) -> String| {
        Vec::from_iter(manifest.hosts.iter().map(fact).collect::<BTreeSet<_>>()).join(", ")
    };
    let hash = |file: &ProgramRecord| file.sha256.chars().take(12).collect::<String>();
    let mut facts = Facts::from([
        (
            "testbed".into(),
            format!("{} ({})", manifest.testbed, manifest.provenance()),
        ),
        ("tool version".into(), manifest.tool_version.clone()),
        ("tool commit".into(), manifest.tool_commit.clone()),
        ("hosts".into(), Vec::from_iter(hosts).join(", ")),
        ("kernel".into(), each(|host| host.kernel.clone())),
        (
            "CPU".into(),
            each(|host| format!("{} with {} cores", host.cpu, host.cores)),
        ),
        (
            "hosts' own builds".into(),
            each(|host| host.tool_commit.clone().unwrap_or("none".into())),
        ),
    ]);
    for (kind, files) in [("P4", &manifest.programs), ("trace", &manifest.traces)] {
        facts.extend(
            files
                .iter()
                .map(|file| (format!("{kind} {}", file.name), hash(file))),
        );
    }
    facts
}

/// Lists the differences in testbed, build, hosts, programs and traces.
pub(crate) fn around(base: &Manifest, new: &Manifest) -> Vec<String> {
    changed(&surroundings(base), &surroundings(new))
}

/// Formats a stored key and value as an experiment file would have them.
fn written(key: &str, value: &Value) -> (String, String) {
    let field =
        |(key, value): (&String, &Value)| <[String; 2]>::from(written(key, value)).join(": ");
    let shown = match value {
        Value::Number(time) if key.ends_with("_ns") => {
            Unit::Seconds.show(seconds(time.as_u64().unwrap_or_default()))
        }
        Value::Number(number) if number.is_f64() => {
            format!("{:.11e}", number.as_f64().unwrap_or_default())
                .parse::<f64>()
                .unwrap_or_default()
                .to_string()
        }
        Value::Null => "none".into(),
        Value::String(text) => text.replace("_if_it_fits", " by default"),
        Value::Array(items) => {
            format!(
                "[{}]",
                Vec::from_iter(items.iter().map(|item| written("", item).1)).join(", ")
            )
        }
        Value::Object(fields) => format!(
            "{{{}}}",
            Vec::from_iter(fields.iter().map(field)).join(", ")
        ),
        _ => value.to_string(),
    };
    (
        key.trim_end_matches("_ns").replace("load.pace", "load"),
        shown,
    )
}

/// Flattens the settings into a property for each key of each section.
fn settings(settings: &Settings) -> Facts {
    let all = serde_json::to_value(settings).unwrap_or_default();
    let mut facts = Facts::new();
    for (name, value) in all.as_object().into_iter().flatten() {
        match value.as_object() {
            Some(section) => facts.extend(
                section
                    .iter()
                    .map(|(key, value)| written(&format!("{name}.{key}"), value)),
            ),
            None => facts.extend([written(name, value)]),
        }
    }
    facts
}

pub(crate) fn in_settings(base: &Settings, new: &Settings) -> Vec<String> {
    changed(&settings(base), &settings(new))
}
