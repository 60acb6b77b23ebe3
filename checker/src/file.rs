//! Reads and writes histories as JSON Lines, with Jepsen's field names.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::io::{self, Read, Write};

use netlr_text::Lines;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::history::{INITIAL, Kind, NEVER, Operation};
use crate::json;
use crate::names::NameTables;

pub use crate::names::Names;

/// The newest version of the format that this code reads. A file in a later version gives that
/// version as `format`, on its first line.
const FORMAT: f64 = 1.0;

/// A mistake in a history file, with its line number counted from 1.
#[derive(Debug, thiserror::Error)]
#[error("{line}: {message}")]
pub struct FileError {
    pub line: u64,
    pub message: String,
}

/// One line of a file: the invocation or the completion of an operation.
#[derive(Deserialize)]
struct Line<'a> {
    #[serde(borrow)]
    process: &'a RawValue,
    #[serde(rename = "type", borrow)]
    event_type: std::borrow::Cow<'a, str>,
    /// The function that was called: `read`, `write` or `cas`.
    #[serde(borrow)]
    f: std::borrow::Cow<'a, str>,
    #[serde(borrow)]
    key: Option<&'a RawValue>,
    #[serde(borrow)]
    value: Option<&'a RawValue>,
    time: Option<f64>,
}

/// Pairs the invocations in a file with their completions.
#[derive(Default)]
struct Reader {
    names: NameTables,
    /// The invocations that have no completion yet, by process.
    open: HashMap<u32, Operation>,
    history: Vec<Operation>,
    last_time: f64,
}

/// Reads a history, and the names that it uses.
///
/// The order of the lines is the order of events, so an operation's times are its line numbers.
pub fn read(input: impl Read) -> Result<(Vec<Operation>, Names), FileError> {
    let mut reader = Reader {
        last_time: f64::MIN,
        ..Reader::default()
    };
    let mut has_content = false;
    let mut lines = Lines::new(input).map_err(|error| FileError {
        line: 1,
        message: error.to_string(),
    })?;
    for line in 1.. {
        let error = |message: String| FileError { line, message };
        let Some(text) = lines.read().map_err(|cause| error(cause.to_string()))? else {
            break;
        };
        let text = text.trim();
        if text.is_empty() {
            continue;
        }
        let is_first = !has_content;
        has_content = true;
        if is_first && is_header(text).map_err(error)? {
            continue;
        }
        reader.read_line(line, text).map_err(error)?;
    }
    if !has_content {
        return Err(FileError {
            line: 1,
            message: "the file is empty, so there is nothing to check".into(),
        });
    }
    Ok(reader.finish())
}

/// Returns whether `text`, a file's first line, gives only the format's version and no event. Fails
/// if the line shows that the file is in a format that this code cannot read.
fn is_header(text: &str) -> Result<bool, String> {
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

/// Returns `text` in lower case, without the colon that starts Jepsen's keywords.
fn keyword(text: &str) -> String {
    text.trim().trim_start_matches(':').to_ascii_lowercase()
}

/// Returns whether the line has no `value` field at all, as opposed to a null one.
fn lacks_value_field(text: &str) -> bool {
    serde_json::from_str::<Value>(text).is_ok_and(|fields| fields.get("value").is_none())
}

impl Reader {
    /// Adds the event in `text`, which is line `number` of the file.
    fn read_line(&mut self, number: u64, text: &str) -> Result<(), String> {
        let line: Line<'_> = serde_json::from_str(text).map_err(|error| {
            let cause = error.to_string().replace(" at line 1 column", " at column");
            format!(r#"{cause}; a line is like {{"process": 0, "type": "invoke", "f": "write", "key": 7, "value": 12}}"#)
        })?;
        // Jepsen logs its faults among the operations, under the process `nemesis`.
        if line.process.get().starts_with('"')
            && keyword(&json::parse::<String>(line.process)?) == "nemesis"
        {
            return Ok(());
        }
        if let Some(time) = line.time {
            if time < self.last_time {
                return Err("`time` goes backwards here; sort the lines by time".into());
            }
            self.last_time = time;
        }
        let process = self.names.processes.id(Some(line.process))?;
        let event_type = keyword(&line.event_type);
        let is_invocation = event_type == "invoke";
        let op = self.operation(&line, is_invocation, number, process)?;
        if !is_invocation {
            return self.complete(&line, &event_type, number, process, op);
        }
        // A misspelt field would make every value null, and so every history pass.
        if op.kind == Kind::Write && line.value.is_none() && lacks_value_field(text) {
            return Err("this write has no `value`; add one, which may be null".into());
        }
        match self.open.insert(process, op) {
            Some(open) => Err(format!(
                "process {} is still in its operation of line {}",
                line.process, open.start
            )),
            None => Ok(()),
        }
    }

    /// Ends the open operation of `process`. `op` is the operation as the completing line gives it.
    fn complete(
        &mut self,
        line: &Line<'_>,
        event_type: &str,
        number: u64,
        process: u32,
        op: Operation,
    ) -> Result<(), String> {
        if !matches!(event_type, "ok" | "fail" | "info") {
            return Err(format!(
                "`type` is `{}`, and must be invoke, ok, fail or info",
                line.event_type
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
        if invoked.kind != op.kind || !same_key || (event_type == "ok" && !same_value) {
            return Err(format!(
                "this is not the operation that process {} invoked on line {}",
                line.process, invoked.start
            ));
        }
        match (event_type, op.kind) {
            ("ok", Kind::Read) => self.history.push(Operation {
                end: number,
                value: op.value,
                ..invoked
            }),
            ("ok", _) => self.history.push(Operation {
                end: number,
                ..invoked
            }),
            // An `info` event means that the outcome is unknown, so the end stays `NEVER`.
            ("info", Kind::Write | Kind::Cas) => self.history.push(invoked),
            _ => {}
        }
        Ok(())
    }

    /// Returns the operation that `line` describes, as one that has not ended.
    fn operation(
        &mut self,
        line: &Line<'_>,
        is_invocation: bool,
        start: u64,
        process: u32,
    ) -> Result<Operation, String> {
        let (kind, expected, value) = match keyword(&line.f).as_str() {
            "read" => (Kind::Read, None, line.value),
            "write" => (Kind::Write, None, line.value),
            "cas" => match line.value.map(json::parse::<[&RawValue; 2]>) {
                Some(Ok([old, new])) => (Kind::Cas, Some(old), Some(new)),
                _ if !is_invocation => (Kind::Cas, None, None),
                _ => return Err("the value of a `cas` must be `[old, new]`".into()),
            },
            _ => {
                return Err(format!(
                    "`f` is `{}`, and must be read, write or cas",
                    line.f
                ));
            }
        };
        let key = self.names.keys.id(line.key)?;
        let value = self.names.values.id(value)?;
        let expected = self.names.values.id(expected)?;
        // The client is only a label, so a process id that exceeds 16 bits becomes 0.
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

    /// Returns the history. Writes that were never completed join it, since they may have happened.
    fn finish(mut self) -> (Vec<Operation>, Names) {
        let mut unfinished: Vec<Operation> = self
            .open
            .into_values()
            .filter(|op| op.kind != Kind::Read)
            .collect();
        unfinished.sort_by_key(|op| op.start);
        self.history.extend(unfinished);
        (self.history, Names::from_file(self.names))
    }
}

/// An operation whose invocation has been written, and whose completion has not.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PendingCompletion {
    end: u64,
    process: u64,
    /// The operation's index in the history.
    index: usize,
}

/// Writes `history` in the format that [`read`] reads. The function reorders `history`.
///
/// A process has only one operation open at a time, so one client may become several processes.
pub fn write(history: &mut [Operation], mut output: impl Write) -> io::Result<()> {
    history.sort_unstable_by_key(|op| (op.start, op.client, op.key, op.value));
    let mut pending = BinaryHeap::<Reverse<PendingCompletion>>::new();
    let mut idle_processes = Vec::new();
    let mut process_count = 0;
    // The last round has no operation, and writes the completions that remain.
    for index in 0..=history.len() {
        let now = history.get(index).map_or(NEVER, |op| op.start);
        while let Some(&Reverse(PendingCompletion {
            end,
            process,
            index,
        })) = pending.peek()
            && end < now
        {
            pending.pop();
            write_event(&mut output, process, "ok", &history[index], end)?;
            idle_processes.push(process);
        }
        let Some(op) = history.get(index) else { break };
        let process = match idle_processes.pop() {
            Some(process) => process,
            None => {
                process_count += 1;
                process_count - 1
            }
        };
        write_event(&mut output, process, "invoke", op, op.start)?;
        match op.end {
            NEVER => write_event(&mut output, process, "info", op, op.start)?,
            end => pending.push(Reverse(PendingCompletion {
                end,
                process,
                index,
            })),
        }
    }
    output.flush()
}

fn write_event(
    output: &mut impl Write,
    process: u64,
    event_type: &str,
    op: &Operation,
    time: u64,
) -> io::Result<()> {
    let names = Names::default();
    let (f, value) = match op.kind {
        Kind::Read if event_type == "ok" => ("read", names.value(op.value)),
        Kind::Read => ("read", names.value(INITIAL)),
        Kind::Write => ("write", names.value(op.value)),
        Kind::Cas => (
            "cas",
            format!("[{}, {}]", names.value(op.expected), names.value(op.value)),
        ),
    };
    let key = op.key;
    writeln!(
        output,
        r#"{{"process": {process}, "type": "{event_type}", "f": "{f}", "key": {key}, "value": {value}, "time": {time}}}"#
    )
}
