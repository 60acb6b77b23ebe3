//! YCSB's core workload, from a property file or by its letter.

use std::collections::HashMap;

use netlr_api::Sizes;

use crate::document::Document;
use crate::settings::MAX_VALUE_BYTES;
use crate::{Distribution, Workload};

/// YCSB's defaults: 10 fields of 100 bytes.
const FIELDS: f64 = 10.0;
const FIELD_BYTES: f64 = 100.0;
const RECORDS: u32 = 1000;
const NO_SCANS: &str = "needs scans, which no protocol here has";

/// Returns the workload in the file `name`. If there is no such file, `name` is the letter of a
/// standard workload, alone or after `workload`.
pub(crate) fn find(name: &str, document: &Document) -> Result<Workload, String> {
    let path = document.path(name);
    if path.is_file() {
        let text =
            netlr_text::read(&path).map_err(|error| format!("{}: {error}", path.display()))?;
        return parse(&text)
            .map_err(|error| format!("{}:{}: {}", path.display(), error.line, error.cause));
    }
    let mix = |write_ratio, insert_ratio, rmw_ratio, distribution| Workload {
        keys: RECORDS,
        value_size: Sizes::fixed((FIELDS * FIELD_BYTES) as usize),
        write_ratio,
        insert_ratio,
        rmw_ratio,
        distribution,
        ..Workload::default()
    };
    match name.to_lowercase().trim_start_matches("workload") {
        "a" => Ok(mix(0.5, 0.0, 0.0, Distribution::YcsbZipfian)),
        "b" => Ok(mix(0.05, 0.0, 0.0, Distribution::YcsbZipfian)),
        "c" => Ok(mix(0.0, 0.0, 0.0, Distribution::YcsbZipfian)),
        "d" => Ok(mix(0.0, 0.05, 0.0, Distribution::Latest)),
        "e" => Err(format!("workload E {NO_SCANS}")),
        "f" => Ok(mix(0.0, 0.0, 0.5, Distribution::YcsbZipfian)),
        _ => Err(format!(
            "there is no file `{}`; name one, or write a, b, c, d or f",
            path.display()
        )),
    }
}

/// A line, and what is wrong on it.
struct PropertyError {
    line: usize,
    cause: String,
}

struct Property<'a> {
    line: usize,
    value: &'a str,
}

/// The properties of a file by name, in lower case. As in Java, the last value of a name counts.
struct Properties<'a>(HashMap<&'a str, Property<'a>>);

impl<'a> Properties<'a> {
    fn new(text: &'a str) -> Self {
        const SEPARATORS: [char; 4] = ['=', ':', ' ', '\t'];
        let mut properties = HashMap::new();
        for (line, content) in (1..).zip(text.lines().map(str::trim)) {
            let is_comment = content.starts_with(['#', '!']);
            if !is_comment && let Some((name, rest)) = content.split_once(SEPARATORS) {
                let value = rest
                    .trim_start_matches(SEPARATORS)
                    .trim_matches(['"', '\'']);
                properties.insert(name, Property { line, value });
            }
        }
        Self(properties)
    }

    fn error(&self, name: &str, cause: &str) -> PropertyError {
        match self.0.get(name) {
            Some(Property { line, value }) => PropertyError {
                line: *line,
                cause: format!("`{name}={value}` {cause}"),
            },
            None => PropertyError {
                line: 1,
                cause: format!("`{name}` {cause}"),
            },
        }
    }

    fn word(&self, name: &str, default: &'a str) -> &'a str {
        self.0.get(name).map_or(default, |property| property.value)
    }

    fn count(&self, name: &str, default: f64) -> Result<f64, PropertyError> {
        if self.word(name, "").contains(['.', ',']) {
            Err(self.error(
                name,
                "must be a whole number, with no mark between thousands",
            ))
        } else {
            self.number(name, default, 2e9)
        }
    }

    fn number(&self, name: &str, default: f64, most: f64) -> Result<f64, PropertyError> {
        let number = self
            .0
            .get(name)
            .map_or(Some(default), |property| property.value.parse().ok());
        number
            .filter(|number| (0.0..=most).contains(number))
            .ok_or_else(|| self.error(name, &format!("must be a number from 0 to {most}")))
    }
}

fn parse(text: &str) -> Result<Workload, PropertyError> {
    let text = text.to_lowercase();
    let file = Properties::new(&text);
    if !file
        .word("workload", ".coreworkload")
        .ends_with(".coreworkload")
    {
        return Err(file.error("workload", "is not supported; only CoreWorkload is"));
    }
    if file.word("fieldlengthdistribution", "constant") != "constant" {
        return Err(file.error(
            "fieldlengthdistribution",
            "is not supported; remove it, and set `workload.value_size`",
        ));
    }
    let weight = |name: &str, default: f64| file.number(name, default, 1e9);
    if weight("scanproportion", 0.0)? > 0.0 {
        return Err(file.error("scanproportion", NO_SCANS));
    }
    let reads = weight("readproportion", 0.95)?;
    let updates = weight("updateproportion", 0.05)?;
    let inserts = weight("insertproportion", 0.0)?;
    let rmws = weight("readmodifywriteproportion", 0.0)?;
    let total = reads + updates + inserts + rmws;
    let keys = file.count("recordcount", 0.0)?;
    let size = file.count("fieldcount", FIELDS)? * file.count("fieldlength", FIELD_BYTES)?;
    if total == 0.0 {
        return Err(file.error("readproportion", "leaves no operation; raise a proportion"));
    }
    // YCSB also takes `recordcount` from its command line, so a workload file may leave it to the
    // experiment.
    let leaves_count_open = file.0.contains_key("workload") && !file.0.contains_key("recordcount");
    if keys < 1.0 && !leaves_count_open {
        return Err(file.error(
            "recordcount",
            "must be at least 1; is this a YCSB workload?",
        ));
    }
    if !(1.0..=MAX_VALUE_BYTES as f64).contains(&size) {
        return Err(file.error(
            "fieldlength",
            "times `fieldcount` must be from 1 byte to 1 MiB",
        ));
    }
    let distribution = match file.word("requestdistribution", "uniform") {
        "uniform" => Distribution::Uniform,
        "zipfian" => Distribution::YcsbZipfian,
        "latest" => Distribution::Latest,
        "hotspot" => Distribution::Hotspot {
            keys: file.number("hotspotdatafraction", Distribution::HOT_KEYS, 1.0)?,
            operations: file.number("hotspotopnfraction", Distribution::HOT_OPERATIONS, 1.0)?,
        },
        _ => {
            return Err(file.error(
                "requestdistribution",
                "is not one of uniform, zipfian, latest and hotspot",
            ));
        }
    };
    Ok(Workload {
        keys: keys as u32,
        value_size: Sizes::fixed(size as usize),
        write_ratio: updates / total,
        insert_ratio: inserts / total,
        rmw_ratio: rmws / total,
        distribution,
        ..Workload::default()
    })
}

/// Copies each setting from `base`, unless the experiment gives it. The experiment's own keys win
/// wherever they stand in the file.
pub(crate) fn fill(workload: &mut Workload, base: &Workload, given: &[&str]) {
    let is_given = |key: &str| given.contains(&key);
    if !is_given("workload.keys") {
        workload.keys = base.keys;
    }
    if !is_given("workload.value_size") {
        // A `min` or a `spread` alone says nothing of the largest size.
        if !is_given("workload.value_size.max") {
            workload.value_size.max = base.value_size.max;
        }
        if !is_given("workload.value_size.min") && !is_given("workload.value_size.max") {
            workload.value_size.min = base.value_size.min;
        }
    }
    if !is_given("workload.write_ratio") {
        workload.write_ratio = base.write_ratio;
    }
    if !is_given("workload.insert_ratio") {
        workload.insert_ratio = base.insert_ratio;
    }
    if !is_given("workload.rmw_ratio") {
        workload.rmw_ratio = base.rmw_ratio;
    }
    if !given
        .iter()
        .any(|key| key.starts_with("workload.distribution"))
    {
        workload.distribution = base.distribution;
    }
}
