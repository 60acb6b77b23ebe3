//! A planned claim: a statement about the results, with the trials that decide it.

use netlr_api::Nanos;
use serde::{Deserialize, Serialize};

use crate::Metric;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    pub says: String,
    /// Whether the claim is listed under `expect`, so that the run fails if it does not hold.
    #[serde(default)]
    pub is_expected: bool,
    /// The part of the sweep that the claim covers. One claim in a file becomes one for each
    /// protocol, and for each value of its `per` keys.
    pub scope: String,
    /// The explanation that the file gives in case the claim does not hold.
    pub cause: Option<String>,
    pub metric: Metric,
    pub test: Test,
    pub within: f64,
    /// The test must hold for each of these lists of terms.
    pub cases: Vec<Vec<Term>>,
}

/// The metric at one point of the sweep, or its ratio to the metric at the point `over`. A point is
/// identified by the index of its first trial.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Term {
    pub trial: usize,
    pub over: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Test {
    /// The mean of a case's terms is within these bounds.
    Bounds {
        at_least: Option<f64>,
        at_most: Option<f64>,
    },
    /// A case's first term is below each of the others.
    Below,
    /// A case's first term is above each of the others.
    Above,
    /// A case's terms have this shape along the swept key with this index.
    Along(Shape, usize),
    /// The goodput of one term has this shape over the phases between faults.
    Phases(Shape),
    /// This long after each fault, goodput is back at its initial level.
    Recovers(Nanos),
    /// The claim cannot be tested. The text says what a test would need.
    Needs(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shape {
    Flat,
    Rises,
    Falls,
    Linear,
}
