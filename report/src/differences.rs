//! Lists how two runs differ in their environment and their settings.

use std::collections::{BTreeMap, BTreeSet};

use netlr_plan::units::seconds;
use netlr_plan::{Settings, Unit};
use serde_json::Value;

use crate::{Manifest, ProgramRecord};

/// The properties of a run as text, by name.
type Properties = BTreeMap<String, String>;

/// Returns a line for each property that both runs have, with different values.
fn changed(base: &Properties, new: &Properties) -> Vec<String> {
    let mut lines = Vec::new();
    for (name, old) in base {
        if let Some(now) = new.get(name)
            && now != old
        {
            lines.push(format!("{name}: {old} → {now}"));
        }
    }
    lines
}

fn environment(manifest: &Manifest) -> Properties {
    let hosts: BTreeSet<&str> = manifest
        .hosts
        .iter()
        .map(|host| host.name.as_str())
        .collect();
    let of_hosts = |property: fn(&crate::HostRecord) -> String| {
        Vec::from_iter(manifest.hosts.iter().map(property).collect::<BTreeSet<_>>()).join(", ")
    };
    let hash = |file: &ProgramRecord| file.sha256.chars().take(12).collect::<String>();
    let mut properties = Properties::from([
        (
            "testbed".into(),
            format!("{} ({})", manifest.testbed, manifest.provenance()),
        ),
        ("tool version".into(), manifest.tool_version.clone()),
        ("tool commit".into(), manifest.tool_commit.clone()),
        ("hosts".into(), Vec::from_iter(hosts).join(", ")),
        ("kernel".into(), of_hosts(|host| host.kernel.clone())),
        (
            "CPU".into(),
            of_hosts(|host| format!("{} with {} cores", host.cpu, host.cores)),
        ),
        (
            "hosts' own builds".into(),
            of_hosts(|host| host.tool_commit.clone().unwrap_or("none".into())),
        ),
    ]);
    for (kind, files) in [("P4", &manifest.programs), ("trace", &manifest.traces)] {
        properties.extend(
            files
                .iter()
                .map(|file| (format!("{kind} {}", file.name), hash(file))),
        );
    }
    properties
}

/// Lists the differences in testbed, build, hosts, programs and traces.
pub(crate) fn in_environment(base: &Manifest, new: &Manifest) -> Vec<String> {
    changed(&environment(base), &environment(new))
}

/// Formats a stored key as an experiment file would have it.
fn format_key(key: &str) -> String {
    key.trim_end_matches("_ns").replace("load.pace", "load")
}

/// Formats the stored value of `key` as an experiment file would have it.
fn format_value(key: &str, value: &Value) -> String {
    match value {
        Value::Number(time) if key.ends_with("_ns") => {
            Unit::Seconds.show(seconds(time.as_u64().unwrap_or_default()))
        }
        Value::Number(number) if number.is_f64() => {
            // Rounding to twelve significant digits hides floating-point error.
            let rounded = format!("{:.11e}", number.as_f64().unwrap_or_default());
            rounded.parse::<f64>().unwrap_or_default().to_string()
        }
        Value::Null => "none".into(),
        Value::String(text) => text.replace("_if_it_fits", " by default"),
        Value::Array(items) => {
            let items: Vec<String> = items.iter().map(|item| format_value("", item)).collect();
            format!("[{}]", items.join(", "))
        }
        Value::Object(fields) => {
            let fields: Vec<String> = fields
                .iter()
                .map(|(key, value)| format!("{}: {}", format_key(key), format_value(key, value)))
                .collect();
            format!("{{{}}}", fields.join(", "))
        }
        _ => value.to_string(),
    }
}

/// Flattens the settings into a property for each key of each section.
fn settings(settings: &Settings) -> Properties {
    let all = serde_json::to_value(settings).unwrap_or_default();
    let mut properties = Properties::new();
    let mut insert = |key: &str, value: &Value| {
        properties.insert(format_key(key), format_value(key, value));
    };
    for (name, value) in all.as_object().into_iter().flatten() {
        match value.as_object() {
            Some(section) => {
                for (key, value) in section {
                    insert(&format!("{name}.{key}"), value);
                }
            }
            None => insert(name, value),
        }
    }
    properties
}

pub(crate) fn in_settings(base: &Settings, new: &Settings) -> Vec<String> {
    changed(&settings(base), &settings(new))
}
