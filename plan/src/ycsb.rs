//! YCSB's core workload, from a property file or by its letter.

use std::collections::HashMap;

use netlr_api::Sizes;

use crate::document::Document;
use crate::keys::MAX_VALUE_BYTES;
use crate::{Distribution, Workload};

/// YCSB's defaults: 10 fields of 100 bytes.
const FIELDS: f64 = 10.0;
const FIELD_BYTES: f64 = 100.0;
const RECORDS: u32 = 1000;
const NO_SCANS: &str = "needs scans, which no protocol here has";

/// `name` is a file if there is one, and else a letter, alone or after `workload`.
pub(crate) fn find(name: &str, document: &Document) -> Result<Workload, String> {
    let path = document.path(name);
    if path.is_file() {
        let text =
            netlr_text::read(&path).map_err(|error| format!("{}: {error}", path.display()))?;
        return parse(&text).map_err(|(line, cause)| format!("{}:{line}: {cause}", path.display()));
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
type Mistake = (usize, String);

/// Each value with its line, in lower case. As in Java, the last of a name counts.
struct Properties<'a>(HashMap<&'a str, (usize, &'a str)>);

impl<'a> Properties<'a> {
    fn new(text: &'a str) -> Self {
        let lines = (1..)
            .zip(text.lines().map(str::trim))
            .filter(|(_, line)| !line.starts_with(['#', '!']));
        let property = |(number, line): (usize, &'a str)| {
            let (name, value) = line.split_once(['=', ':', ' ', '\t'])?;
            Some((
                name,
                (
                    number,
                    value
                        .trim_start_matches(['=', ':', ' ', '\t'])
                        .trim_matches(['"', '\'']),
                ),
            ))
        };
        Self(lines.filter_map(property).collect())
    }

    fn mistake(&self, name: &str, cause: &str) -> Mistake {
        self.0
            .get(name)
            .map_or((1, format!("`{name}` {cause}")), |(line, value)| {
                (*line, format!("`{name}={value}` {cause}"))
            })
    }

    fn word(&self, name: &str, default: &'a str) -> &'a str {
        self.0.get(name).map_or(default, |(_, value)| value)
    }

    fn count(&self, name: &str, default: f64) -> Result<f64, Mistake> {
        match self.word(name, "").contains(['.', ',']) {
            true => Err(self.mistake(
                name,
                "must be a whole number, with no mark between thousands",
            )),
            false => self.number(name, default, 2e9),
        }
    }

    fn number(&self, name: &str, default: f64, most: f64) -> Result<f64, Mistake> {
        let number = self
            .0
            .get(name)
            .map_or(Some(default), |(_, value)| value.parse().ok());
        number
            .filter(|number| (0.0..=most).contains(number))
            .ok_or_else(|| self.mistake(name, &format!("must be a number from 0 to {most}")))
    }
}

fn parse(text: &str) -> Result<Workload, Mistake> {
    let text = text.to_lowercase();
    let file = Properties::new(&text);
    if !file
        .word("workload", ".coreworkload")
        .ends_with(".coreworkload")
    {
        return Err(file.mistake("workload", "is not supported; only CoreWorkload is"));
    }
    if file.word("fieldlengthdistribution", "constant") != "constant" {
        return Err(file.mistake(
            "fieldlengthdistribution",
            "is not supported; remove it, and set `workload.value_size`",
        ));
    }
    let weight = |name: &str, default: f64| file.number(name, default, 1e9);
    if weight("scanproportion", 0.0)? > 0.0 {
        return Err(file.mistake("scanproportion", NO_SCANS));
    }
    let reads = weight("readproportion", 0.95)?;
    let updates = weight("updateproportion", 0.05)?;
    let inserts = weight("insertproportion", 0.0)?;
    let rmws = weight("readmodifywriteproportion", 0.0)?;
    let total = reads + updates + inserts + rmws;
    let keys = file.count("recordcount", 0.0)?;
    let size = file.count("fieldcount", FIELDS)? * file.count("fieldlength", FIELD_BYTES)?;
    match () {
        _ if total == 0.0 => {
            return Err(file.mistake("readproportion", "leaves no operation; raise a proportion"));
        }
        // YCSB takes the count from its command line too, and so the experiment may give it.
        _ if keys < 1.0
            && (file.0.contains_key("recordcount") || !file.0.contains_key("workload")) =>
        {
            return Err(file.mistake(
                "recordcount",
                "must be at least 1; is this a YCSB workload?",
            ));
        }
        _ if !(1.0..=MAX_VALUE_BYTES as f64).contains(&size) => {
            return Err(file.mistake(
                "fieldlength",
                "times `fieldcount` must be from 1 byte to 1 MiB",
            ));
        }
        _ => {}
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
            return Err(file.mistake(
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

/// What the experiment says itself wins, wherever it stands in the file.
pub(crate) fn fill(workload: &mut Workload, base: &Workload, given: impl Fn(&str) -> bool) {
    fn take<T: Copy>(own: &mut T, base: T, is_given: bool) {
        *own = if is_given { *own } else { base };
    }
    take(&mut workload.keys, base.keys, given("workload.keys"));
    take(
        &mut workload.value_size,
        base.value_size,
        given("workload.value_size"),
    );
    take(
        &mut workload.write_ratio,
        base.write_ratio,
        given("workload.write_ratio"),
    );
    take(
        &mut workload.insert_ratio,
        base.insert_ratio,
        given("workload.insert_ratio"),
    );
    take(
        &mut workload.rmw_ratio,
        base.rmw_ratio,
        given("workload.rmw_ratio"),
    );
    take(
        &mut workload.distribution,
        base.distribution,
        given("workload.distribution"),
    );
}
