//! A planned plot: its axes, and the trials that it shows.

use serde::{Deserialize, Serialize};

use crate::Metric;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plot {
    pub title: Option<String>,
    pub x: Across,
    pub y: Metric,
    /// The index in the experiment of each point's first trial.
    pub trials: Vec<usize>,
}

/// The quantity on a plot's x axis.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Across {
    /// The swept key with this index.
    Key(usize),
    /// A metric, which changes as the load rises.
    Metric(Metric),
    Time,
}
