//! Assignments: dotted keys with their values, from a file or from the command line.

use netlr_api::driver::Protocols;
use serde_yaml::{Mapping, Value};

use crate::document::{Document, FORMAT, Node};
use crate::draft::Draft;
use crate::keys::{self, ALTERNATIVES, FAULTS, KEYS};
use crate::units::{Setting, Unit};
use crate::{Fault, PlanError, faults, unknown, yaml};

/// The keys that apply to the whole experiment, and so cannot differ between trials.
const EXPERIMENT_KEYS: [&str; 8] = [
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

/// Parses one `--set KEY=VALUE` as a document with a single key.
pub(crate) fn parse_argument(text: &str) -> Result<Document, PlanError> {
    let place = format!("--set {text}");
    let (key, value) = text
        .split_once('=')
        .ok_or_else(|| PlanError::new(&place, "write it as KEY=VALUE"))?;
    let value = yaml::parse(value).map_err(|error| PlanError::new(&place, error.cause))?;
    Ok(Document::argument(
        place,
        Value::Mapping(Mapping::from_iter([(key.into(), value)])),
    ))
}

/// Returns whether setting `key` leaves nothing for a sweep over `swept` to change.
pub(crate) fn replaces(key: &str, swept: &str) -> bool {
    let is_distribution = |key: &str| is_within(key, "workload.distribution");
    let is_hotspot = |key: &str| key.starts_with("workload.distribution.hotspot.");
    // Choosing a distribution discards the previous one, but a hotspot's two keys go together.
    let changes_distribution =
        is_distribution(key) && is_distribution(swept) && !(is_hotspot(key) && is_hotspot(swept));
    let are_alternatives = ALTERNATIVES
        .iter()
        .any(|pair| pair.contains(&key) && pair.contains(&swept));
    is_within(swept, key) || changes_distribution || are_alternatives
}

/// Returns whether `key` is `section` itself, or a key inside it.
fn is_within(key: &str, section: &str) -> bool {
    key.strip_prefix(section)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// Returns whether either key would undo the other.
pub fn clash(a: &str, b: &str) -> bool {
    replaces(a, b) || replaces(b, a)
}

/// Applies the assignments in order. Returns the last one's value, as the summary shows it.
pub(crate) fn apply(
    draft: &mut Draft,
    assignments: &[Assignment<'_>],
) -> Result<Option<Setting>, PlanError> {
    let mut last = None;
    for (key, node) in assignments {
        let shown = if key == FAULTS {
            draft.settings.faults = faults::read(node)?;
            show_faults(&draft.settings.faults)
        } else {
            apply_value(draft, key, node).map_err(|cause| node.key_error(key, cause))?
        };
        last = Some(shown);
    }
    Ok(last)
}

/// Sets a key that takes a single value.
fn apply_value(draft: &mut Draft, key: &str, node: &Node<'_>) -> Result<Setting, String> {
    if node.value.is_sequence() {
        return Err(format!(
            "it takes one value; to try several, put `{key}` under `sweep`"
        ));
    }
    if node.value.is_null() {
        return Err("it has no value; give one, or remove the key".into());
    }
    let shown = match KEYS.iter().find(|(name, _)| *name == key) {
        Some((_, set)) => set(draft, node.value, node.document)?,
        None => keys::set_option(draft, key.trim_start_matches("options."), node.value)?,
    };
    check_thousands(node, &shown)?;
    Ok(shown)
}

fn show_faults(faults: &[Fault]) -> Setting {
    if faults.is_empty() {
        return Setting::Text("none".into());
    }
    let all: Vec<String> = faults.iter().map(ToString::to_string).collect();
    Setting::Text(all.join(", "))
}

/// Refuses a number such as `10.000`, which means ten thousand in some countries. The YAML parser
/// has already turned it into 10, so this searches the file's text.
fn check_thousands(node: &Node<'_>, shown: &Setting) -> Result<(), String> {
    let is_amount = matches!(
        shown,
        Setting::Number(_, Unit::Count | Unit::Bytes | Unit::PerSecond)
    );
    if !is_amount || !node.value.is_f64() {
        return Ok(());
    }
    let Some(number @ 1.0..1000.0) = node.value.as_f64() else {
        return Ok(());
    };
    let spelled = format!("{number:.3}");
    let mut words = node
        .document
        .text()
        .split(|letter: char| !letter.is_alphanumeric() && letter != '.');
    if words.any(|word| word == spelled) {
        let digits = spelled.replace('.', "");
        return Err(format!(
            "`{spelled}` is ambiguous; write `{digits}`, or `{spelled}0`"
        ));
    }
    Ok(())
}

/// Appends the nested mappings under `key` to `assignments` as dotted keys. Refuses unknown keys.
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
    let subkeys: Vec<&str> = names
        .iter()
        .filter_map(|name| name.strip_prefix(&key)?.strip_prefix('.'))
        .collect();
    let is_leaf = names.contains(&key);
    if is_leaf && (subkeys.is_empty() || !node.value.is_mapping()) {
        assignments.push((key, node));
    } else if EXPERIMENT_KEYS.contains(&key.as_str()) {
        return Err(node.error(format!("`{key}` cannot be swept")));
    } else if subkeys.is_empty() {
        let sections = names
            .iter()
            .filter_map(|name| Some(name.split_once('.')?.0));
        let valid = names
            .iter()
            .map(String::as_str)
            .chain(sections)
            .chain(EXPERIMENT_KEYS);
        return Err(node.error(unknown("key", &key, valid)));
    } else if node.value.is_mapping() || node.value.is_null() {
        for (inner, node) in node.entries()? {
            flatten(format!("{key}.{inner}"), node, protocols, assignments)?;
        }
    } else {
        return Err(node.error(format!(
            "`{key}` is a section; its keys are {}",
            subkeys.join(", ")
        )));
    }
    Ok(())
}
