//! One report over several experiments: `index.html` and `claims.csv`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use maud::html;

use crate::claims::{self, Judgement};
use crate::figures::Figure;
use crate::{folder, html, tables};

/// What an experiment's report opens with.
pub struct Digest {
    /// For a terminal.
    pub text: String,
    pub(crate) folder: PathBuf,
    pub(crate) name: String,
    pub(crate) description: Option<String>,
    /// Where and how it ran.
    pub(crate) origin: String,
    pub(crate) warnings: Vec<String>,
    pub(crate) violations: Vec<String>,
    pub(crate) judgements: Vec<Judgement>,
    pub(crate) figures: Vec<Figure>,
}

impl Digest {
    /// Whether a claim went undecided because a trial is missing or invalid.
    pub fn lacks_a_trial(&self) -> bool {
        self.judgements.iter().any(|judgement| judgement.lacks_a_trial)
    }

    fn folder_name(&self) -> String {
        self.folder.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }
}

/// The digests are of folders in `directory`. Returns the lines for a terminal.
pub fn write_index(directory: &Path, digests: &[Digest]) -> Result<String> {
    let tally = claims::tally(digests.iter().flat_map(|digest| &digest.judgements));
    let body = html! {
        @if !tally.is_empty() { p { "Claims: " strong { (tally) } "." } }
        @for digest in digests { @for violation in &digest.violations { div.finding { (digest.name) ": " (violation) } } }
        div.wide { table {
            @for digest in digests { tr {
                td { a href={ "#" (digest.folder_name()) } { (digest.name) } }
                td { (claims::tally(digest.judgements.iter())) }
                td.prose.quiet { (digest.description.as_deref().unwrap_or_default()) }
            } }
        } }
        @for digest in digests {
            h2 #(digest.folder_name()) { (digest.name) }
            (html::opening(digest))
            p { a href={ (digest.folder_name()) "/report.html" } { "All trials, plots and counters" } }
        }
    };
    let path = directory.join("index.html");
    folder::write(&path, html::page("Experiments", body).into_string())?;
    tables::write_claims(directory, digests)?;
    let tally = if tally.is_empty() { tally } else { format!("All claims: {tally}\n") };
    Ok(format!("{tally}Index: {}\n", path.display()))
}
