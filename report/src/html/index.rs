//! `index.html`: one report over several experiments.

use maud::html;

use super::answer;
use super::elements::page;
use crate::claims::Verdict;
use crate::escape::link;
use crate::file_names::REPORT;
use crate::files::last_part;
use crate::{Digest, Headline, Rating, Run, claims};

fn rating(run: &Run, digest: &Digest) -> Rating {
    let checks: Vec<_> = run
        .checks
        .iter()
        .filter(|check| check.experiment == digest.name)
        .cloned()
        .collect();
    Headline::new(&checks, &Vec::from_iter(&digest.judgements)).rating
}

pub(crate) fn index(run: &Run) -> String {
    let body = html! {
        (answer::outcome(&run.checks, &run.judgements()))
        div.wide { table {
            thead { tr { @for heading in ["experiment", "outcome", "verdicts", "what it shows"] { th tabindex="0" { (heading) } } } }
            tbody { @for (index, digest) in run.digests.iter().enumerate() { tr {
                td { a href={ "#experiment-" (index) } { (digest.name) } }
                td { (rating(run, digest).name()) }
                td { (claims::tally(digest.judgements.iter(), &[&Verdict::OF_EXPECTATIONS[..], &Verdict::OF_CLAIMS].concat())) }
                td.prose.quiet { (digest.description.as_deref().unwrap_or_default()) }
            } } }
        } }
        @if let Some(comparison) = &run.comparison { (answer::comparison(comparison)) }
        @for (index, digest) in run.digests.iter().enumerate() {
            @let folder = last_part(&digest.folder) + "/";
            h2 id={ "experiment-" (index) } { (digest.name) }
            p.quiet { "On " (digest.origin) ". " a href={ (link(&folder)) (REPORT) } { "All trials, plots and counters" } }
            @if let Some(description) = &digest.description { p { (description) } }
            (answer::warnings(digest))
            (answer::declared(digest, &folder))
        }
    };
    page("Experiments", body)
}
