//! Reads the `claims` and `expect` of an experiment, and finds the trials that decide each claim.

use std::collections::HashMap;

use serde_yaml::Value;

use crate::claim::{Claim, Shape, Term, Test};
use crate::document::Node;
use crate::fields::Fields;
use crate::grid::{Grid, SelectError};
use crate::units::{self, Unit, flow};
use crate::{Metric, PlanError};

const KEYS: [&str; 8] = [
    "says", "of", "metric", "over", "per", "within", "average", "cause",
];

const BOUNDS: [&str; 3] = ["about", "at_least", "at_most"];

const TESTS: [&str; 8] = [
    "below", "above", "flat", "rises", "falls", "linear", "recovers", "needs",
];

const PHASE: &str = "phase";

/// The default relative distance that a measurement may have from a stated value, a level or a
/// line.
const TOLERANCE: f64 = 0.10;

/// By default, measurements this close count as equal in an ordering. This is the step of the
/// search that `rate: max` makes.
const MARGIN: f64 = 0.02;

pub(crate) const EXPECT: &str = "expect";

pub(crate) fn keys() -> Vec<&'static str> {
    [&KEYS[..], &BOUNDS, &TESTS].concat()
}

/// Reads the list of claims under `key`, which is `claims` or `expect`.
pub(crate) fn read(
    key: &str,
    list: Option<&Node<'_>>,
    grid: &Grid<'_>,
) -> Result<Vec<Claim>, PlanError> {
    let mut claims = Vec::new();
    for fields in Fields::list(key, list, &keys())? {
        let reader = Reader::new(&fields, grid)?;
        match reader.claims() {
            Ok(more) => claims.extend(more),
            Err(SelectError::NoTrials(error)) if grid.is_caused_by_set(&error) => {
                let test = Test::Needs("trials that `--set` has removed".into());
                claims.push(reader.claim(String::new(), test, Vec::new()));
            }
            Err(SelectError::NoTrials(error) | SelectError::Invalid(error)) => return Err(error),
        }
    }
    Ok(claims
        .into_iter()
        .map(|claim| Claim {
            is_expected: key == EXPECT,
            ..claim
        })
        .collect())
}

/// Reads one entry of that list.
struct Reader<'a> {
    fields: &'a Fields<'a>,
    grid: &'a Grid<'a>,
    says: String,
    cause: Option<String>,
    metric: Metric,
    /// The key that names the test, such as `at_least`.
    test_key: &'static str,
    /// The value of that key.
    test_value: &'a Node<'a>,
    within: f64,
    average: bool,
}

impl<'a> Reader<'a> {
    fn new(fields: &'a Fields<'a>, grid: &'a Grid<'a>) -> Result<Self, PlanError> {
        let given: Vec<_> = BOUNDS
            .into_iter()
            .chain(TESTS)
            .filter_map(|key| Some((key, fields.get(key)?)))
            .collect();
        let (test_key, test_value) = match given[..] {
            [one] | [one @ ("at_least", _), ("at_most", _)] => one,
            [] => {
                let all = [&BOUNDS[..], &TESTS].concat().join(", ");
                return Err(fields
                    .node
                    .error(format!("a claim needs a test; add one of {all}")));
            }
            [(first, _), (second, node), ..] => {
                return Err(node.error(format!(
                    "a claim has one test, and this has `{first}` and `{second}`; split it"
                )));
            }
        };
        let allows_average = BOUNDS.contains(&test_key);
        let allows_within = !["at_least", "at_most", "needs"].contains(&test_key);
        let allows_over = !["below", "above", "recovers", "needs"].contains(&test_key);
        for (key, is_allowed) in [
            ("average", allows_average),
            ("within", allows_within),
            ("over", allows_over),
        ] {
            if !is_allowed && let Some(node) = fields.get(key) {
                return Err(node.key_error(
                    key,
                    format!("it means nothing beside `{test_key}`; remove it"),
                ));
            }
        }
        let is_ordering = ["below", "above", "rises", "falls"].contains(&test_key);
        Ok(Self {
            says: fields
                .parse("says", units::text)?
                .ok_or_else(|| fields.missing("says", "CR does not scale"))?,
            cause: fields.parse("cause", units::text)?,
            metric: fields.metric("metric")?.unwrap_or(Metric::GoodputRps),
            within: fields
                .parse("within", units::ratio)?
                .unwrap_or(if is_ordering { MARGIN } else { TOLERANCE }),
            average: fields.parse("average", units::flag)?.unwrap_or(false),
            fields,
            grid,
            test_key,
            test_value,
        })
    }

    fn claim(&self, scope: String, test: Test, cases: Vec<Vec<Term>>) -> Claim {
        let says = self.says.clone();
        let cause = self.cause.clone();
        Claim {
            says,
            is_expected: false,
            scope,
            cause,
            metric: self.metric,
            test,
            within: self.within,
            cases,
        }
    }

    /// Expands the entry into one claim for each protocol, and for each value of its `per` keys.
    fn claims(&self) -> Result<Vec<Claim>, SelectError> {
        let test = self.test()?;
        if let Test::Needs(_) = test {
            return Ok(vec![self.claim(String::new(), test, Vec::new())]);
        }
        let points = self.grid.select(self.fields.get("of"))?.points;
        self.grid
            .check_metric(self.metric, &points, &self.fields.node)?;
        if points
            .iter()
            .any(|point| self.grid.store_was_replaced(*point))
        {
            let needs = Test::Needs("a real testbed, since `sim` starts no database".into());
            return Ok(vec![self.claim(String::new(), needs, Vec::new())]);
        }
        let mut per = self.per_axes()?;
        if let Test::Along(_, along) = test {
            per.retain(|axis| *axis != along);
        }
        let mut claims = Vec::new();
        for (scope, points) in self.grid.groups(&points, |axis| per.contains(&axis)) {
            let cases = self.cases(&test, &points)?;
            claims.push(self.claim(scope, test.clone(), cases));
        }
        Ok(claims)
    }

    /// Returns the axes whose values each get a claim of their own: `protocol`, and the `per` keys.
    fn per_axes(&self) -> Result<Vec<usize>, SelectError> {
        let swept = &self.grid.experiment.swept;
        let mut axes = Vec::from_iter(swept.iter().position(|key| key == "protocol"));
        let keys = self.fields.get("per").map(Node::one_or_many);
        for key in keys.unwrap_or_default() {
            match self.grid.axis(&key, &[]) {
                Err(SelectError::NoTrials(error)) if self.grid.is_caused_by_set(&error) => {}
                axis => axes.push(axis?),
            }
        }
        Ok(axes)
    }

    fn test(&self) -> Result<Test, SelectError> {
        let bad = |cause: String| self.test_value.key_error(self.test_key, cause);
        let along = |shape: Shape| {
            if flow(self.test_value.value).eq_ignore_ascii_case(PHASE) {
                return Ok(Test::Phases(shape));
            }
            let axis = self.grid.axis(self.test_value, &[PHASE]);
            axis.map(|axis| Test::Along(shape, axis))
        };
        let quantity = |value: &Value| {
            self.quantity(value)
                .map_err(|cause| format!("{cause} (the `metric` is `{}`)", self.metric.name()))
        };
        let bound = |key: &str| self.fields.parse(key, quantity);
        Ok(match self.test_key {
            "below" => Test::Below,
            "above" => Test::Above,
            "flat" => along(Shape::Flat)?,
            "rises" => along(Shape::Rises)?,
            "falls" => along(Shape::Falls)?,
            "linear" => along(Shape::Linear)?,
            "recovers" => Test::Recovers(units::time(self.test_value.value).map_err(bad)?),
            "needs" => Test::Needs(units::text(self.test_value.value).map_err(bad)?),
            _ => {
                let about = bound("about")?;
                let within = self.within;
                let at_least = bound("at_least")?.or(about.map(|about| about * (1.0 - within)));
                let at_most = bound("at_most")?.or(about.map(|about| about * (1.0 + within)));
                if let (Some(least), Some(most)) = (at_least, at_most)
                    && least > most
                {
                    return Err(bad("it is more than `at_most`; swap them".into()).into());
                }
                let is_time =
                    self.metric.unit() == Unit::Seconds && self.fields.get("over").is_none();
                if is_time && self.grid.experiment.scale != 1.0 {
                    Test::Needs("a run with no `--scale`, which stretches only some delays".into())
                } else {
                    Test::Bounds { at_least, at_most }
                }
            }
        })
    }

    /// Parses a bound in the metric's unit, or as a plain factor if the claim has `over`.
    fn quantity(&self, value: &Value) -> Result<f64, String> {
        match self.metric.unit() {
            _ if self.fields.get("over").is_some() => units::number(value, &["x", "×"]),
            Unit::Seconds => units::time(value).map(units::seconds),
            Unit::Ratio => units::ratio(value),
            Unit::PerSecond => {
                Ok(units::number(value, &["/s", "rps"])? * self.grid.experiment.scale)
            }
            _ => units::number(value, &[]),
        }
    }

    /// Returns one term for each point. With `over`, a term is divided by the point's one peer.
    fn terms(&self, points: &[usize]) -> Result<Vec<Term>, SelectError> {
        let Some(node) = self.fields.get("over") else {
            return Ok(points
                .iter()
                .map(|&trial| Term { trial, over: None })
                .collect());
        };
        let term = |(&trial, peers): (&usize, Vec<usize>)| match peers[..] {
            [peer] if peer == trial => Err(node
                .error("this divides a trial by itself; leave it out with `of`")
                .into()),
            [peer] => Ok(Term {
                trial,
                over: Some(peer),
            }),
            _ => Err(node
                .error("`over` fits several trials; give each of its keys one value")
                .into()),
        };
        points
            .iter()
            .zip(self.grid.peers(points, node)?)
            .map(term)
            .collect()
    }

    /// Returns the lists of terms for which `test` must hold.
    fn cases(&self, test: &Test, points: &[usize]) -> Result<Vec<Vec<Term>>, SelectError> {
        let terms = self.terms(points)?;
        if let Test::Phases(_) | Test::Recovers(_) = test {
            self.check_fault_test(test, points, &terms)?;
        }
        let cases = match *test {
            Test::Below | Test::Above => self.comparisons(points, terms)?,
            Test::Along(shape, axis) => self.series(shape, axis, points, terms)?,
            _ if self.average => vec![terms],
            _ => terms.into_iter().map(|term| vec![term]).collect(),
        };
        // With fewer terms than this in a case, the test could not fail.
        let fewest = match test {
            Test::Along(Shape::Linear, _) => 3,
            Test::Along(..) | Test::Below | Test::Above => 2,
            _ => 1,
        };
        if cases.iter().any(|case| case.len() < fewest) {
            return Err(self.needs(&format!(
                "at least {fewest} trials to compare; change `of`, or widen the sweep"
            )));
        }
        Ok(cases)
    }

    /// Returns one case for each term: the term, followed by the points that it is compared with.
    fn comparisons(
        &self,
        points: &[usize],
        terms: Vec<Term>,
    ) -> Result<Vec<Vec<Term>>, SelectError> {
        let peers = self.grid.peers(points, self.test_value)?;
        let mut cases = Vec::new();
        for (term, peers) in terms.into_iter().zip(peers) {
            let others = peers.into_iter().filter(|peer| *peer != term.trial);
            let mut case = vec![term];
            case.extend(others.map(|trial| Term { trial, over: None }));
            cases.push(case);
        }
        Ok(cases)
    }

    /// Returns one case for each set of points that differ only along `axis`. A case is sorted by
    /// that axis if its values are numbers.
    fn series(
        &self,
        shape: Shape,
        axis: usize,
        points: &[usize],
        terms: Vec<Term>,
    ) -> Result<Vec<Vec<Term>>, SelectError> {
        let number = |point: &usize| self.grid.swept(*point)[axis].number();
        let are_numbers = |points: &[usize]| points.iter().all(|point| number(point).is_some());
        if shape == Shape::Linear && !are_numbers(points) {
            let cause = "`linear` needs a key whose values are numbers";
            return Err(self.test_value.error(cause).into());
        }
        let terms: HashMap<usize, Term> = points.iter().copied().zip(terms).collect();
        let mut cases = Vec::new();
        for (_, mut points) in self.grid.groups(points, |other| other != axis) {
            if are_numbers(&points) {
                let x = |point: &usize| number(point).unwrap_or_default();
                points.sort_by(|a, b| x(a).total_cmp(&x(b)));
            }
            cases.push(points.iter().map(|point| terms[point]).collect());
        }
        Ok(cases)
    }

    /// Checks that a test of goodput around faults suits its metric and its trials.
    fn check_fault_test(
        &self,
        test: &Test,
        points: &[usize],
        terms: &[Term],
    ) -> Result<(), SelectError> {
        if self.metric != Metric::GoodputRps || terms[0].over.is_some() {
            let cause = "this is a test of goodput; remove `metric` and `over`";
            return Err(self.test_value.error(cause).into());
        }
        let trials = &self.grid.experiment.trials;
        if points
            .iter()
            .any(|point| trials[*point].settings.faults.is_empty())
        {
            return Err(self.needs("`faults` in each of its trials"));
        }
        if let Test::Recovers(time) = *test {
            for &point in points {
                let settings = &trials[point].settings;
                let end = settings.load.duration_ns;
                if settings
                    .faults
                    .iter()
                    .any(|fault| fault.end_ns() + time >= end)
                {
                    return Err(
                        self.needs("a `load.duration` that lasts past this time after each fault")
                    );
                }
            }
        }
        Ok(())
    }

    /// Returns the error for a test that needs something that the trials do not have.
    fn needs(&self, what: &str) -> SelectError {
        SelectError::NoTrials(
            self.test_value
                .error(format!("`{}` needs {what}", self.test_key)),
        )
    }
}
