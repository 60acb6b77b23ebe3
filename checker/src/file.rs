//! Histories as JSON Lines, with Jepsen's field names.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::io::{self, Read, Write};

use netlr_text::Lines;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::history::{DAMAGED, INITIAL, Kind, NEVER, Operation};
use crate::json;

/// A later one will say so in `format`, on its first line.
const FORMAT: f64 = 1.0;

#[derive(Debug, thiserror::Error)]
#[error("{line}: {message}")]
pub struct FileError {
    pub line: u64,
    pub message: String,
}

/// What a file called the keys, values and processes that are numbers to the checker.
/// The default is for a history that was never in a file.
#[derive(Default)]
pub struct Names(Option<[Interned; 3]>);

impl Names {
    fn lookup(&self, table: usize, id: u32) -> Option<String> {
        self.0.as_ref()?[table].name(id)
    }

    pub fn key(&self, key: u32) -> String {
        self.lookup(0, key).unwrap_or_else(|| key.to_string())
    }

    pub fn value(&self, value: u32) -> String {
        self.lookup(1, value).unwrap_or_else(|| match value {
            INITIAL => "null".into(),
            DAMAGED => "\"damaged\"".into(),
            _ => value.to_string(),
        })
    }

    pub fn client(&self, client: u16) -> String {
        self.lookup(2, client.into()).map_or_else(
            || format!("client-{client}"),
            |name| format!("process {name}"),
        )
    }

    pub fn time(&self, time: u64) -> String {
        match self.0 {
            Some(_) => format!("line {time}"),
            None => format!("{}.{:06} ms", time / 1_000_000, time % 1_000_000),
        }
    }
}

/// Small whole numbers stand for themselves, plus one; anything else gets a number above them.
#[derive(Default)]
struct Interned {
    ids: HashMap<String, u32>,
}

const FIRST_OTHER: u32 = 1 << 31;

impl Interned {
    /// A missing value is null.
    fn id(&mut self, value: Option<&RawValue>) -> Result<u32, String> {
        let Some(value) = value else {
            return Ok(INITIAL);
        };
        let small = |text: &str| {
            text.parse::<u32>()
                .ok()
                .filter(|number| *number < FIRST_OTHER - 1)
        };
        // Most values are plain small numbers, which need no canonical text.
        if let Some(number) = small(value.get()) {
            return Ok(number + 1);
        }
        let text = json::canonical(value)?;
        Ok(match small(&text) {
            Some(number) => number + 1,
            None if text == "null" => INITIAL,
            None => self.other(text),
        })
    }

    fn other(&mut self, text: String) -> u32 {
        let next = FIRST_OTHER + self.ids.len() as u32;
        *self.ids.entry(text).or_insert(next)
    }

    fn name(&self, id: u32) -> Option<String> {
        match id {
            INITIAL => Some("null".into()),
            1..FIRST_OTHER => Some((id - 1).to_string()),
            _ => self
                .ids
                .iter()
                .find(|(_, known)| **known == id)
                .map(|(text, _)| text.clone()),
        }
    }
}

#[derive(Deserialize)]
struct Line<'a> {
    #[serde(borrow)]
    process: &'a RawValue,
    #[serde(rename = "type", borrow)]
    step: std::borrow::Cow<'a, str>,
    #[serde(borrow)]
    f: std::borrow::Cow<'a, str>,
    #[serde(borrow)]
    key: Option<&'a RawValue>,
    #[serde(borrow)]
    value: Option<&'a RawValue>,
    time: Option<f64>,
}

#[derive(Default)]
struct Reader {
    keys: Interned,
    values: Interned,
    processes: Interned,
    /// The invocations that have no completion yet, by process.
    open: HashMap<u32, Operation>,
    history: Vec<Operation>,
    last_time: f64,
}

/// The order of the lines is the order of events, so an operation's times are its line numbers.
pub fn read(input: impl Read) -> Result<(Vec<Operation>, Names), FileError> {
    let mut reader = Reader {
        last_time: f64::MIN,
        ..Reader::default()
    };
    let mut is_first = true;
    let mut lines = Lines::new(input).map_err(|error| FileError {
        line: 1,
        message: error.to_string(),
    })?;
    for line in 1.. {
        let error = |message: String| FileError { line, message };
        let Some(text) = lines
            .read()
            .map_err(|cause| error(cause.to_string()))?
            .map(str::trim)
        else {
            break;
        };
        if text.is_empty() || std::mem::take(&mut is_first) && is_heading(text).map_err(error)? {
            continue;
        }
        reader.line(line, text).map_err(error)?;
    }
    if is_first {
        return Err(FileError {
            line: 1,
            message: "the file is empty, so there is nothing to check".into(),
        });
    }
    let mut unfinished: Vec<Operation> = reader
        .open
        .into_values()
        .filter(|op| op.kind != Kind::Read)
        .collect();
    unfinished.sort_by_key(|op| op.start);
    reader.history.extend(unfinished);
    Ok((
        reader.history,
        Names(Some([reader.keys, reader.values, reader.processes])),
    ))
}

/// Whether a file's first line has only its format.
fn is_heading(text: &str) -> Result<bool, String> {
    if text.starts_with('[') {
        return Err(
            "this is a JSON array; put each event on a line of its own, as `jq -c '.[]'` does"
                .into(),
        );
    }
    let first: Value = serde_json::from_str(text).unwrap_or_default();
    match first["format"].as_f64() {
        Some(format) if format > FORMAT => Err(format!(
            "the file has format {format}, and this version reads up to {FORMAT}; upgrade netlr-bench"
        )),
        format => Ok(format.is_some() && first.get("process").is_none()),
    }
}

/// Jepsen's keywords start with a colon.
fn word(text: &str) -> String {
    text.trim().trim_start_matches(':').to_ascii_lowercase()
}

impl Reader {
    fn line(&mut self, number: u64, text: &str) -> Result<(), String> {
        let line: Line<'_> = serde_json::from_str(text).map_err(|error| {
            let cause = error.to_string().replace(" at line 1 column", " at column");
            format!(r#"{cause}; a line is like {{"process": 0, "type": "invoke", "f": "write", "key": 7, "value": 12}}"#)
        })?;
        // Jepsen logs its faults among the operations.
        if line.process.get().starts_with('"')
            && word(&json::parse::<String>(line.process)?) == "nemesis"
        {
            return Ok(());
        }
        if let Some(time) = line.time {
            if time < self.last_time {
                return Err("`time` goes backwards here; sort the lines by time".into());
            }
            self.last_time = time;
        }
        let process = self.processes.id(Some(line.process))?;
        let step = word(&line.step);
        let op = self.operation(&line, step == "invoke", number, process)?;
        // A misspelt field would make every value null, and so every history pass.
        let lacks_value =
            || serde_json::from_str::<Value>(text).is_ok_and(|all| all.get("value").is_none());
        if step == "invoke" && op.kind == Kind::Write && line.value.is_none() && lacks_value() {
            return Err("this write has no `value`; add one, which may be null".into());
        }
        if step == "invoke" {
            return match self.open.insert(process, op) {
                Some(open) => Err(format!(
                    "process {} is still in its operation of line {}",
                    line.process, open.start
                )),
                None => Ok(()),
            };
        }
        if !matches!(step.as_str(), "ok" | "fail" | "info") {
            return Err(format!(
                "`type` is `{}`, and must be invoke, ok, fail or info",
                line.step
            ));
        }
        let invoked = self
            .open
            .remove(&process)
            .ok_or_else(|| format!("process {} has no `invoke` to complete", line.process))?;
        let same_key = line.key.is_none() || invoked.key == op.key;
        let same_value = op.kind == Kind::Read
            || line.value.is_none()
            || (invoked.value, invoked.expected) == (op.value, op.expected);
        if invoked.kind != op.kind || !same_key || step == "ok" && !same_value {
            return Err(format!(
                "this is not the operation that process {} invoked on line {}",
                line.process, invoked.start
            ));
        }
        match (step.as_str(), op.kind) {
            ("ok", Kind::Read) => self.history.push(Operation {
                end: number,
                value: op.value,
                ..invoked
            }),
            ("ok", _) => self.history.push(Operation {
                end: number,
                ..invoked
            }),
            ("info", Kind::Write | Kind::Cas) => self.history.push(invoked),
            _ => {}
        }
        Ok(())
    }

    fn operation(
        &mut self,
        line: &Line<'_>,
        invokes: bool,
        start: u64,
        process: u32,
    ) -> Result<Operation, String> {
        let (kind, expected, value) = match word(&line.f).as_str() {
            "read" => (Kind::Read, None, line.value),
            "write" => (Kind::Write, None, line.value),
            "cas" => match line.value.map(json::parse::<[&RawValue; 2]>) {
                Some(Ok([old, new])) => (Kind::Cas, Some(old), Some(new)),
                _ if !invokes => (Kind::Cas, None, None),
                _ => return Err("the value of a `cas` must be `[old, new]`".into()),
            },
            _ => {
                return Err(format!(
                    "`f` is `{}`, and must be read, write or cas",
                    line.f
                ));
            }
        };
        let key = self.keys.id(line.key)?;
        let value = self.values.id(value)?;
        let expected = self.values.id(expected)?;
        // The client is only a label, so one beyond 16 bits goes without.
        Ok(Operation {
            start,
            end: NEVER,
            key,
            value,
            expected,
            client: u16::try_from(process).unwrap_or_default(),
            kind,
        })
    }
}

/// Reorders `history`. A process has one operation open at a time, so a client becomes several.
pub fn write(history: &mut [Operation], mut output: impl Write) -> io::Result<()> {
    history.sort_unstable_by_key(|op| (op.start, op.client, op.key, op.value));
    let mut ending = BinaryHeap::<Reverse<(u64, u64, u64)>>::new();
    let mut idle = Vec::new();
    let mut processes = 0..;
    for index in 0..=history.len() {
        let now = history.get(index).map_or(NEVER, |op| op.start);
        while let Some(&Reverse((end, process, index))) =
            ending.peek().filter(|Reverse((end, ..))| *end < now)
        {
            ending.pop();
            event(&mut output, process, "ok", &history[index as usize], end)?;
            idle.push(process);
        }
        let Some(op) = history.get(index) else { break };
        let process: u64 = idle.pop().or_else(|| processes.next()).unwrap_or_default();
        event(&mut output, process, "invoke", op, op.start)?;
        match op.end {
            NEVER => event(&mut output, process, "info", op, op.start)?,
            end => ending.push(Reverse((end, process, index as u64))),
        }
    }
    output.flush()
}

fn event(
    output: &mut impl Write,
    process: u64,
    step: &str,
    op: &Operation,
    time: u64,
) -> io::Result<()> {
    let names = Names::default();
    let (f, value) = match op.kind {
        Kind::Read => (
            "read",
            names.value(if step == "ok" { op.value } else { INITIAL }),
        ),
        Kind::Write => ("write", names.value(op.value)),
        Kind::Cas => (
            "cas",
            format!("[{}, {}]", names.value(op.expected), names.value(op.value)),
        ),
    };
    let key = op.key;
    writeln!(
        output,
        r#"{{"process": {process}, "type": "{step}", "f": "{f}", "key": {key}, "value": {value}, "time": {time}}}"#
    )
}
