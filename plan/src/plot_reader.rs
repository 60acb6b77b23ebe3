//! Reads the `plots` of an experiment, and finds the trials that each plot shows.

use crate::document::Node;
use crate::fields::Fields;
use crate::grid::{Grid, SelectError};
use crate::plot::{Across, Plot};
use crate::units::{self, flow};
use crate::{Metric, PlanError};

pub(crate) const KEYS: [&str; 4] = ["title", "x", "y", "of"];

const TIME: &str = "time";

/// Reads the list of plots. A plot whose trials `--set` has removed is left out.
pub(crate) fn read(list: Option<&Node<'_>>, grid: &Grid<'_>) -> Result<Vec<Plot>, PlanError> {
    let mut plots = Vec::new();
    for fields in Fields::list("plots", list, &KEYS)? {
        match read_plot(&fields, grid) {
            Ok(plot) => plots.push(plot),
            Err(SelectError::NoTrials(error)) if grid.is_caused_by_set(&error) => {}
            Err(SelectError::NoTrials(error) | SelectError::Invalid(error)) => return Err(error),
        }
    }
    Ok(plots)
}

fn read_plot(fields: &Fields<'_>, grid: &Grid<'_>) -> Result<Plot, SelectError> {
    let title = fields.parse("title", units::text)?;
    let y = fields.metric("y")?.unwrap_or(Metric::GoodputRps);
    let node = fields
        .get("x")
        .ok_or_else(|| fields.missing("x", "replicas"))?;
    let x = match Metric::find(&flow(node.value)) {
        Some(metric) => Across::Metric(metric),
        None if flow(node.value).eq_ignore_ascii_case(TIME) => Across::Time,
        None => {
            let other_names: Vec<&str> = Metric::names().chain([TIME]).collect();
            Across::Key(grid.axis(node, &other_names)?)
        }
    };
    if x == Across::Time && ![Metric::GoodputRps, Metric::P50Us, Metric::P99Us].contains(&y) {
        return Err(node
            .error("over `time`, `y` is `goodput_rps`, `p50_us` or `p99_us`")
            .into());
    }
    let trials = grid.select(fields.get("of"))?.points;
    grid.check_metric(y, &trials, &fields.node)?;
    Ok(Plot {
        title,
        x,
        y,
        trials,
    })
}
