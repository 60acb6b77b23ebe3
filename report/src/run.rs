//! The result of a whole run, which has one experiment or several.

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::checks::{self, Check, Outcome};
use crate::claims::Judgement;
use crate::{Comparison, Digest, Headline, cells};

pub struct Run {
    pub(crate) root: PathBuf,
    pub(crate) digests: Vec<Digest>,
    pub(crate) comparison: Option<Comparison>,
    pub(crate) checks: Vec<Check>,
}

impl Run {
    pub(crate) fn is_suite(&self) -> bool {
        self.digests.iter().any(|digest| digest.folder != self.root)
    }

    pub(crate) fn index_path(&self) -> PathBuf {
        self.root.join("index.html")
    }

    pub fn outcome(&self) -> Outcome {
        checks::outcome(&self.checks)
    }

    pub fn headline(&self) -> Headline {
        Headline::new(&self.checks, &self.judgements())
    }

    pub(crate) fn judgements(&self) -> Vec<&Judgement> {
        self.digests
            .iter()
            .flat_map(|digest| &digest.judgements)
            .collect()
    }

    /// Returns the text for a terminal, which goes after each experiment's own text and before the
    /// headline.
    pub fn text(&self) -> String {
        let mut text = String::new();
        if let Some(comparison) = &self.comparison {
            text += &comparison.lines(false);
            text += &cells::problem_lines(&checks::problems(&comparison.checks));
        }
        if self.is_suite() {
            text += &format!("Index: {}\n", self.index_path().display());
        }
        text
    }

    pub fn json(&self) -> Value {
        json!({
            "outcome": self.outcome(),
            "headline": self.headline().to_string(),
            "folder": self.root.to_string_lossy(),
            "checks": self.checks,
            "experiments": self.digests.iter().map(Digest::json).collect::<Value>(),
            "comparison": self.comparison.as_ref().map(Comparison::json),
        })
    }
}
