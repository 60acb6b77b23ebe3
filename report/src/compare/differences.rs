//! What else than their figures sets two runs apart.

use std::collections::{BTreeMap, BTreeSet};

use netlr_plan::units::seconds;
use netlr_plan::{Settings, Unit};
use serde_json::Value;

use crate::{Manifest, ProgramRecord};

type Facts = BTreeMap<String, String>;

/// Of a fact that both have.
fn changed(base: &Facts, new: &Facts) -> Vec<String> {
    let line = |(name, old): (&String, &String)| {
        new.get(name).filter(|now| *now != old).map(|now| format!("{name}: {old} → {now}"))
    };
    base.iter().filter_map(line).collect()
}

fn surroundings(manifest: &Manifest) -> Facts {
    let hosts: BTreeSet<&str> = manifest.hosts.iter().map(|host| host.name.as_str()).collect();
    let each = |fact: fn(&crate::HostRecord) -> String| {
        Vec::from_iter(manifest.hosts.iter().map(fact).collect::<BTreeSet<_>>()).join(", ")
    };
    let hash = |file: &ProgramRecord| file.sha256.chars().take(12).collect::<String>();
    let mut facts = Facts::from([
        ("testbed".into(), format!("{} ({})", manifest.testbed, manifest.provenance())),
        ("tool version".into(), manifest.tool_version.clone()),
        ("tool commit".into(), manifest.tool_commit.clone()),
        ("hosts".into(), Vec::from_iter(hosts).join(", ")),
        ("kernel".into(), each(|host| host.kernel.clone())),
        ("CPU".into(), each(|host| format!("{} with {} cores", host.cpu, host.cores))),
        ("hosts' own builds".into(), each(|host| host.tool_commit.clone().unwrap_or("none".into()))),
    ]);
    for (kind, files) in [("P4", &manifest.programs), ("trace", &manifest.traces)] {
        facts.extend(files.iter().map(|file| (format!("{kind} {}", file.name), hash(file))));
    }
    facts
}

pub(crate) fn around(base: &Manifest, new: &Manifest) -> Vec<String> {
    changed(&surroundings(base), &surroundings(new))
}

/// By the keys of an experiment file, as far as those are the stored ones.
fn flatten(path: &str, value: &Value, facts: &mut Facts) {
    let is_section = path.is_empty() || !path.contains('.');
    let (key, shown) = match (value, path.strip_suffix("_ns")) {
        (Value::Object(fields), _) if is_section => {
            let inner = |key: &str| format!("{path}.{key}").trim_start_matches('.').to_owned();
            return fields.iter().for_each(|(key, value)| flatten(&inner(key), value, facts));
        }
        (Value::Number(time), Some(key)) => {
            (key, Unit::Seconds.show(seconds(time.as_u64().unwrap_or_default())))
        }
        (Value::Null, key) => (key.unwrap_or(path), "none".into()),
        _ => (path, value.to_string().replace('"', "").replace(':', ": ").replace(',', ", ")),
    };
    facts.insert(key.replace("load.pace", "load"), shown);
}

pub(crate) fn in_settings(base: &Settings, new: &Settings) -> Vec<String> {
    let [base, new] = [base, new].map(|settings| {
        let mut facts = Facts::new();
        flatten("", &serde_json::to_value(settings).unwrap_or_default(), &mut facts);
        facts
    });
    changed(&base, &new)
}
