//! The `plots` of an experiment.

use serde::{Deserialize, Serialize};

use crate::document::Node;
use crate::fields::Fields;
use crate::grid::{Grid, Misfit};
use crate::units::{self, flow};
use crate::{Metric, PlanError};

pub(crate) const KEYS: [&str; 4] = ["title", "x", "y", "of"];
const TIME: &str = "time";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plot {
    pub title: Option<String>,
    pub x: Across,
    pub y: Metric,
    /// The first trial of each point, by its place in the experiment.
    pub trials: Vec<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Across {
    /// By its place among the swept keys.
    Key(usize),
    /// As the load rises.
    Metric(Metric),
    Time,
}

/// One whose trials `--set` has removed is left out.
pub(crate) fn read(list: Option<&Node<'_>>, grid: &Grid<'_>) -> Result<Vec<Plot>, PlanError> {
    let mut plots = Vec::new();
    for fields in Fields::list("plots", list, &KEYS)? {
        match one(&fields, grid) {
            Ok(plot) => plots.push(plot),
            Err(Misfit::Absent(error)) if grid.set_explains(&error) => {}
            Err(Misfit::Absent(error) | Misfit::Bad(error)) => return Err(error),
        }
    }
    Ok(plots)
}

fn one(fields: &Fields<'_>, grid: &Grid<'_>) -> Result<Plot, Misfit> {
    let title = fields.parse("title", units::text)?;
    let y = fields.metric("y")?.unwrap_or(Metric::GoodputRps);
    let node = fields
        .get("x")
        .ok_or_else(|| fields.missing("x", "replicas"))?;
    let x = match Metric::find(&flow(node.value)) {
        Some(metric) => Across::Metric(metric),
        None if flow(node.value).eq_ignore_ascii_case(TIME) => Across::Time,
        None => Across::Key(grid.axis(node, &Metric::names().chain([TIME]).collect::<Vec<_>>())?),
    };
    if x == Across::Time && ![Metric::GoodputRps, Metric::P50Us, Metric::P99Us].contains(&y) {
        return Err(node
            .error("over `time`, `y` is `goodput_rps`, `p50_us` or `p99_us`")
            .into());
    }
    let trials = grid.choose(fields.get("of"))?.points;
    grid.check_metric(y, &trials, &fields.node)?;
    Ok(Plot {
        title,
        x,
        y,
        trials,
    })
}
