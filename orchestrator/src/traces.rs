//! Reads cache traces, which may be compressed with zstd.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use netlr_loadgen::Trace;
use netlr_plan::{Experiment, HISTORY_BUDGET, Settings};
use netlr_report::ProgramRecord;

use crate::programs::sha256;

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// Only this much of a trace is hashed, because a trace can have a hundred gigabytes.
const HASHED_BYTES: u64 = 16 << 20;

/// Returns a record of each trace of an experiment, with a hash of its start and its length.
pub fn records(experiment: &Experiment) -> Result<Vec<ProgramRecord>> {
    let paths = BTreeSet::from_iter(
        experiment
            .trials
            .iter()
            .filter_map(|trial| trial.settings.workload.trace.as_ref()),
    );
    let record = |path: &PathBuf| {
        let file = File::open(path)?;
        let mut bytes = Vec::new();
        (&file).take(HASHED_BYTES).read_to_end(&mut bytes)?;
        bytes.extend(file.metadata()?.len().to_be_bytes());
        std::io::Result::Ok(ProgramRecord {
            name: path.display().to_string(),
            sha256: sha256(&bytes),
            warnings: Vec::new(),
        })
    };
    paths
        .into_iter()
        .map(|path| record(path).with_context(|| format!("cannot read {}", path.display())))
        .collect()
}

/// Reads as much of the trial's trace as the trial can use, up to `most` requests. Updates the
/// workload in `settings` to describe what was read.
pub fn load(settings: &mut Settings, most: usize) -> Result<Trace> {
    let Some(path) = settings.workload.trace.clone() else {
        return Ok(Trace::default());
    };
    let unreadable = || format!("cannot read {}", path.display());
    let mut file = BufReader::new(File::open(&path).with_context(unreadable)?);
    let start = file.fill_buf().with_context(unreadable)?;
    let bytes: Box<dyn Read> = if start.starts_with(&ZSTD_MAGIC) {
        Box::new(zstd::Decoder::with_buffer(file)?)
    } else {
        Box::new(file)
    };
    // Leave a margin, because each client's arrivals are random.
    let expected = settings.operations().map_or(HISTORY_BUDGET, |count| {
        (count * 1.1) as usize + 1000 * usize::from(settings.clients)
    });
    let trace = Trace::read(bytes, expected.min(most), &mut settings.workload)
        .map_err(|(line, cause)| anyhow!("{}:{line}: {cause}", path.display()))?;
    let protocol = settings.protocol();
    ensure!(
        settings.workload.value_size.max <= protocol.limits.max_value,
        "{}: it has a value of {} bytes, and `{}` has at most {}; leave such lines out",
        path.display(),
        settings.workload.value_size.max,
        protocol.name,
        protocol.limits.max_value
    );
    Ok(trace)
}
