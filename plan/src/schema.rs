//! JSON Schemas that let editors complete and explain keys. The schemas do not check values and
//! units: only this crate's readers do.

use std::collections::{BTreeMap, BTreeSet};

use netlr_api::driver::{Protocols, Values};
use serde_json::{Value, json};

use crate::document::FORMAT;
use crate::keys::{BY_NAME, KEYS};
use crate::testbed::{MACHINE_KEYS, ROOT_KEYS, SSH_KEYS};
use crate::tofino::{CABLE_KEYS, SDE_KEYS};
use crate::{Metric, claim_reader, faults, plot_reader};

/// The description and the example values of each key, for each part of a file.
const HELP: &str = include_str!("schema.yaml");
const DIALECT: &str = "http://json-schema.org/draft-07/schema#";
const SCALAR: [&str; 3] = ["string", "number", "boolean"];

struct Help(Value);

impl Help {
    fn of(part: &str) -> Self {
        let mut all: Value = serde_yaml::from_str(HELP).expect("schema.yaml is valid YAML");
        Self(all[part].take())
    }

    /// Returns the schema of a key that takes a single value.
    fn key(&self, key: &str) -> Value {
        let (text, values) = self.0[key]
            .as_array()
            .and_then(|entry| entry.split_first())
            .expect("schema.yaml describes every key");
        json!({"description": text, "type": SCALAR, "examples": values})
    }

    /// Returns `schema` with the description of `key` added.
    fn described(&self, key: &str, mut schema: Value) -> Value {
        schema["description"] = self.key(key)["description"].take();
        schema
    }

    fn object(&self, keys: &[&str], required: &[&str]) -> Value {
        let mut object = closed_object(
            keys.iter()
                .map(|key| ((*key).to_owned(), self.key(key)))
                .collect(),
        );
        object["required"] = required.into();
        object
    }
}

/// Returns the schema of a mapping that may have only these properties.
fn closed_object(properties: BTreeMap<String, Value>) -> Value {
    json!({"type": ["object", "null"], "properties": properties, "additionalProperties": false})
}

fn list(items: Value) -> Value {
    json!({"type": ["array", "null"], "items": items})
}

fn reference(key: &str) -> Value {
    json!({"$ref": format!("#/definitions/{key}")})
}

/// Returns each key in its dotted form, and each section that leads to a key.
fn paths<'a>(keys: impl Iterator<Item = &'a str>) -> BTreeSet<&'a str> {
    keys.flat_map(|key| {
        key.match_indices('.')
            .map(|(at, _)| &key[..at])
            .chain([key])
    })
    .collect()
}

/// Returns the properties that the section `prefix` may have.
fn properties_under(
    prefix: &str,
    paths: &BTreeSet<&str>,
    schema: impl Fn(&str) -> Value,
) -> BTreeMap<String, Value> {
    paths
        .iter()
        .filter_map(|path| Some((path.strip_prefix(prefix)?.to_owned(), schema(path))))
        .collect()
}

fn definition(key: &str, paths: &BTreeSet<&str>, leaf: Option<&Value>) -> Value {
    let inner = properties_under(&format!("{key}."), paths, reference);
    match leaf {
        Some(leaf) if inner.is_empty() => leaf.clone(),
        Some(leaf) => {
            json!({"description": leaf["description"], "anyOf": [leaf, closed_object(inner)]})
        }
        None => closed_object(inner),
    }
}

/// Returns the schema of an experiment file.
pub fn experiment(protocols: Protocols) -> Value {
    let help = Help::of("experiment");
    let plots = Help::of("plot");
    let claims = Help::of("claim");
    let mut leaves: BTreeMap<String, Value> = KEYS
        .iter()
        .map(|(key, _)| ((*key).into(), help.key(key)))
        .collect();
    let names = Vec::from_iter(protocols.names());
    leaves.insert(
        "protocol".into(),
        help.described("protocol", json!({"enum": names})),
    );
    leaves.insert(
        "faults".into(),
        help.described(
            "faults",
            list(Help::of("fault").object(&faults::keys(), &["at"])),
        ),
    );
    leaves.extend(BY_NAME.map(|key| (key.into(), help.described(key, json!({"type": "object"})))));
    for option in protocols.options() {
        let owners = protocols
            .iter()
            .filter(|protocol| protocol.options.iter().any(|own| own.name == option.name));
        let owners =
            Vec::from_iter(owners.map(|protocol| format!("`{}`", protocol.name))).join(", ");
        let mut leaf = match option.values {
            Values::Flag => json!({"type": "boolean"}),
            Values::Integer { .. } | Values::Replicas { .. } => json!({"type": "integer"}),
            Values::Words(words) => json!({"enum": words}),
        };
        let key = format!("options.{}", option.name);
        // If protocols give one option different kinds of value, only the reader can check it.
        if leaves
            .get(&key)
            .is_some_and(|other| other["type"] != leaf["type"] || other["enum"] != leaf["enum"])
        {
            leaf = json!({"type": SCALAR});
        }
        leaf["description"] = format!(
            "A setting of {owners}. Default: {}",
            json!(option.default(u16::MAX))
        )
        .into();
        leaves.insert(key, leaf);
    }
    let metrics = json!({"enum": Vec::from_iter(Metric::names())});
    let mut plot = plots.object(&plot_reader::KEYS, &["x"]);
    let mut claim = claims.object(&claim_reader::keys(), &["says"]);
    plot["properties"]["y"] = plots.described("y", metrics.clone());
    plot["properties"]["of"] = plots.described("of", json!({"type": "object"}));
    claim["properties"]["metric"] = claims.described("metric", metrics);
    claim["properties"]["per"] = claims.described("per", json!({"type": ["string", "array"]}));
    for key in ["of", "over", "below", "above"] {
        claim["properties"][key] = claims.described(key, json!({"type": "object"}));
    }

    let paths = paths(leaves.keys().map(String::as_str));
    let swept = properties_under(
        "",
        &paths,
        |key| json!({"type": ["array", "object"], "items": reference(key)}),
    );
    let mut sweep = closed_object(swept);
    sweep["patternProperties"] = json!({",": {"type": "array"}});
    let mut properties = properties_under("", &paths, reference);
    properties
        .extend([FORMAT, "name", "description", "scale"].map(|key| (key.into(), help.key(key))));
    let parts = [
        ("sweep", sweep),
        ("plots", list(plot)),
        ("claims", list(claim.clone())),
        ("expect", list(claim)),
    ];
    properties.extend(parts.map(|(key, schema)| (key.into(), help.described(key, schema))));
    let mut schema = titled("A netlr-bench experiment", closed_object(properties));
    schema["definitions"] = json!(properties_under("", &paths, |key| definition(
        key,
        &paths,
        leaves.get(key)
    )));
    schema["patternProperties"] = json!({"^sweep\\.": {"type": ["array", "object"]}});
    schema
}

/// Returns the schema of a testbed file.
pub fn testbed() -> Value {
    let help = Help::of("testbed");
    let machines = Help::of("machine");
    let machine = |own: &[&str], required: &[&str]| {
        let mut schema = machines.object(&[&MACHINE_KEYS, own, &CABLE_KEYS].concat(), required);
        schema["properties"]["cpus"] =
            machines.described("cpus", json!({"type": ["array", "integer"]}));
        schema
    };
    let mut schema = help.object(&ROOT_KEYS, &["switch", "hosts"]);
    let role = json!({"enum": ["replica", "client"]});
    let mut host = machine(&["roles", "slots"], &["ssh", "address", "roles"]);
    host["properties"]["roles"] =
        machines.described("roles", json!({"anyOf": [list(role.clone()), role]}));
    let switch = machine(&[&["kind"], &SDE_KEYS[..]].concat(), &["ssh", "address"]);
    for (key, part) in [
        ("ssh", Help::of("ssh").object(&SSH_KEYS, &[])),
        ("switch", switch),
        ("hosts", list(host)),
    ] {
        schema["properties"][key] = help.described(key, part);
    }
    titled("A netlr-bench testbed", schema)
}

fn titled(title: &str, mut schema: Value) -> Value {
    schema["$schema"] = DIALECT.into();
    schema["title"] = title.into();
    schema
}
