//! Dotted keys with their values, from a file or from the command line.

use netlr_api::driver::Protocols;
use serde_yaml::{Mapping, Value};

use crate::document::{Document, FORMAT, Node};
use crate::keys::{self, Draft, FAULTS, KEYS, RIVALS};
use crate::units::{Setting, Unit};
use crate::{PlanError, faults, unknown, yaml};

/// The keys that are the whole experiment's, and no trial's.
const OUTLINE: [&str; 8] = [
    FORMAT,
    "name",
    "description",
    "scale",
    "sweep",
    "plots",
    "claims",
    "expect",
];

/// A dotted key and its value.
pub(crate) type Assignment<'a> = (String, Node<'a>);

pub(crate) fn argument(text: &str) -> Result<Document, PlanError> {
    let place = format!("--set {text}");
    let (key, value) = text
        .split_once('=')
        .ok_or_else(|| PlanError::new(&place, "write it as KEY=VALUE"))?;
    let value = yaml::parse(value).map_err(|(_, cause)| PlanError::new(&place, cause))?;
    Ok(Document::argument(
        place,
        Value::Mapping(Mapping::from_iter([(key.into(), value)])),
    ))
}

/// Whether setting `key` leaves nothing for a sweep over `swept` to change.
pub(crate) fn replaces(key: &str, swept: &str) -> bool {
    let whole = |key: &str, part: &str| {
        part.strip_prefix(key)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    let distribution = |key: &str| whole("workload.distribution", key);
    let hotspot = |key: &str| key.starts_with("workload.distribution.hotspot.");
    whole(key, swept)
        || distribution(key) && distribution(swept) && !(hotspot(key) && hotspot(swept))
        || RIVALS
            .iter()
            .any(|pair| pair.contains(&key) && pair.contains(&swept))
}

/// Whether one of the two keys would undo the other.
pub fn clash(a: &str, b: &str) -> bool {
    replaces(a, b) || replaces(b, a)
}

/// Returns how the last one is shown.
pub(crate) fn apply(
    draft: &mut Draft,
    assignments: &[Assignment<'_>],
) -> Result<Option<Setting>, PlanError> {
    let mut shown = None;
    for (key, node) in assignments {
        let result = match KEYS.iter().find(|(name, _)| name == key) {
            _ if key == FAULTS => {
                draft.settings.faults = faults::read(node)?;
                let all: Vec<String> = draft
                    .settings
                    .faults
                    .iter()
                    .map(ToString::to_string)
                    .collect();
                Ok(Setting::Text(if all.is_empty() {
                    "none".into()
                } else {
                    all.join(", ")
                }))
            }
            _ if node.value.is_sequence() => Err(format!(
                "it takes one value; to try several, put `{key}` under `sweep`"
            )),
            _ if node.value.is_null() => Err("it has no value; give one, or remove the key".into()),
            Some((_, set)) => set(draft, node.value, node.document),
            None => keys::option(draft, key.trim_start_matches("options."), node.value),
        };
        let result = result.and_then(|shown| check_thousands(node, &shown).map(|()| shown));
        shown = Some(result.map_err(|cause| node.error(format!("`{key}`: {cause}")))?);
    }
    Ok(shown)
}

/// `10.000` is ten thousand in some countries. YAML has made a number of it, so only the file's text can tell.
fn check_thousands(node: &Node<'_>, shown: &Setting) -> Result<(), String> {
    let is_amount = matches!(
        shown,
        Setting::Number(_, Unit::Count | Unit::Bytes | Unit::PerSecond)
    );
    let Some(number @ 1.0..1000.0) = node
        .value
        .as_f64()
        .filter(|_| is_amount && node.value.is_f64())
    else {
        return Ok(());
    };
    let spelled = format!("{number:.3}");
    let mut words = node
        .document
        .text()
        .split(|letter: char| !letter.is_alphanumeric() && letter != '.');
    match words.any(|word| word == spelled) {
        true => Err(format!(
            "`{spelled}` is ambiguous; write `{}`, or `{spelled}0`",
            spelled.replace('.', "")
        )),
        false => Ok(()),
    }
}

/// Spells out nested mappings as dotted keys, and refuses keys that do not exist.
pub(crate) fn flatten<'a>(
    key: String,
    node: Node<'a>,
    protocols: Protocols,
    assignments: &mut Vec<Assignment<'a>>,
) -> Result<(), PlanError> {
    let options = protocols
        .options()
        .map(|option| format!("options.{}", option.name));
    let names: Vec<String> = KEYS
        .iter()
        .map(|(name, _)| (*name).to_owned())
        .chain([FAULTS.into()])
        .chain(options)
        .collect();
    let within: Vec<&str> = names
        .iter()
        .filter_map(|name| name.strip_prefix(&key)?.strip_prefix('.'))
        .collect();
    let is_leaf = names.contains(&key);
    if is_leaf && (within.is_empty() || !node.value.is_mapping()) {
        assignments.push((key, node));
    } else if OUTLINE.contains(&key.as_str()) {
        return Err(node.error(format!("`{key}` cannot be swept")));
    } else if within.is_empty() {
        let sections = names
            .iter()
            .filter_map(|name| Some(name.split_once('.')?.0));
        let valid = names
            .iter()
            .map(String::as_str)
            .chain(sections)
            .chain(OUTLINE);
        return Err(node.error(unknown("key", &key, valid)));
    } else if node.value.is_mapping() || node.value.is_null() {
        for (inner, node) in node.entries()? {
            flatten(format!("{key}.{inner}"), node, protocols, assignments)?;
        }
    } else {
        return Err(node.error(format!(
            "`{key}` is a section; its keys are {}",
            within.join(", ")
        )));
    }
    Ok(())
}
