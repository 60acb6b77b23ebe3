//! Errors in experiment and testbed files, and suggestions for misspelled names.

/// An error in the user's input: where it is, what is wrong, and how to fix it.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {message}")]
pub struct PlanError {
    place: String,
    message: String,
}

impl PlanError {
    pub fn new(place: impl ToString, message: impl Into<String>) -> Self {
        Self {
            place: abridge(place.to_string()),
            message: abridge(message.into()),
        }
    }
}

/// Cuts the middle out of a long text. A message quotes the user's input, which can be a whole
/// file. The end is kept because it has the fix.
fn abridge(text: String) -> String {
    const KEPT: usize = 500;
    if text.len() <= 2 * KEPT {
        return text;
    }
    format!(
        "{} ... {}",
        &text[..text.floor_char_boundary(KEPT)],
        &text[text.ceil_char_boundary(text.len() - KEPT)..]
    )
}

/// Returns the message for a name that is not among `valid`. The message suggests the nearest valid
/// name, or lists them. `what` is the kind of name, such as "key".
pub fn unknown<'a>(what: &str, given: &str, valid: impl IntoIterator<Item = &'a str>) -> String {
    let given_lower = given[..given.floor_char_boundary(100)].to_lowercase();
    let last_part = |name: &str| name.rsplit('.').next().unwrap_or_default().to_owned();
    // The last part of a dotted key is also compared alone, to find a key that is in the wrong
    // section.
    let similarity = |name: &str| {
        strsim::normalized_damerau_levenshtein(&given_lower, name)
            + strsim::jaro_winkler(&last_part(&given_lower), &last_part(name))
    };
    let valid: Vec<&str> = valid.into_iter().collect();
    let is_near = |name: &&&str| {
        let distance = strsim::normalized_damerau_levenshtein;
        distance(&given_lower, name).max(distance(&last_part(&given_lower), &last_part(name)))
            >= 0.6
            || given_lower.len() > 2 && last_part(name).contains(&given_lower)
    };
    let nearest = valid
        .iter()
        .filter(is_near)
        .max_by(|a, b| similarity(a).total_cmp(&similarity(b)));
    let fix = match (nearest, valid.len()) {
        (_, 0) => "there is none to choose".into(),
        (Some(nearest), ..=8) => format!("did you mean `{nearest}`? (valid: {})", valid.join(", ")),
        (Some(nearest), _) => format!("did you mean `{nearest}`?"),
        (None, ..=32) => format!("the valid ones are {}", valid.join(", ")),
        (None, _) if what == "key" => "docs/experiments.md has the keys".into(),
        (None, _) => "`netlr-bench list` shows them".into(),
    };
    format!("unknown {what} `{given}`; {fix}")
}

/// A combination of settings that cannot run.
pub(crate) struct Conflict {
    /// The key at whose line the error is reported.
    pub key: &'static str,
    pub cause: String,
}

/// Returns a [`Conflict`] as an error.
pub(crate) fn conflict<T>(key: &'static str, cause: impl Into<String>) -> Result<T, Conflict> {
    Err(Conflict {
        key,
        cause: cause.into(),
    })
}
