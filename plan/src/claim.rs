//! The `claims` and `expect` of an experiment, each with the trials that will decide it.

use std::collections::HashMap;

use netlr_api::Nanos;
use serde::{Deserialize, Serialize};
use serde_yaml::Value;

use crate::document::Node;
use crate::fields::Fields;
use crate::grid::{Grid, Misfit};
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

/// How far a figure may be from a stated one, from a level, or from a line.
const TOLERANCE: f64 = 0.10;
/// Figures this close count as equal in an ordering. It is the step of `rate: max`.
const MARGIN: f64 = 0.02;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    pub says: String,
    /// It is one of `expect`, so a run fails if it does not hold.
    #[serde(default)]
    pub is_expected: bool,
    /// One claim of a file becomes one for each protocol, and for each value of its `per` keys.
    pub scope: String,
    /// The file's explanation, should it not hold.
    pub cause: Option<String>,
    pub metric: Metric,
    pub test: Test,
    pub within: f64,
    /// The test must hold for each.
    pub cases: Vec<Vec<Term>>,
}

/// A point's figure, or its ratio to another's. A point is named by its first trial's place.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Term {
    pub trial: usize,
    pub over: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Test {
    /// The mean of a case's terms.
    Bounds {
        at_least: Option<f64>,
        at_most: Option<f64>,
    },
    /// A case's first term, against each of the others.
    Below,
    Above,
    /// A case's terms, along the swept key in this place.
    Along(Shape, usize),
    /// The goodput of one term, from fault to fault.
    Phases(Shape),
    /// After each fault, and this much time, goodput is back at its first level.
    Recovers(Nanos),
    /// It cannot be tested without this.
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

pub(crate) fn keys() -> Vec<&'static str> {
    [&KEYS[..], &BOUNDS, &TESTS].concat()
}

pub(crate) const EXPECT: &str = "expect";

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
            Err(Misfit::Absent(error)) if grid.set_explains(&error) => {
                let test = Test::Needs("trials that `--set` has removed".into());
                claims.push(reader.claim(String::new(), test, Vec::new()));
            }
            Err(Misfit::Absent(error) | Misfit::Bad(error)) => return Err(error),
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

struct Reader<'a> {
    fields: &'a Fields<'a>,
    grid: &'a Grid<'a>,
    says: String,
    cause: Option<String>,
    metric: Metric,
    /// The key that names the test.
    verb: &'static str,
    object: &'a Node<'a>,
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
        let (verb, object) = match given[..] {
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
        let useless = [
            ("average", !BOUNDS.contains(&verb)),
            ("within", ["at_least", "at_most", "needs"].contains(&verb)),
            (
                "over",
                ["below", "above", "recovers", "needs"].contains(&verb),
            ),
        ];
        for (key, _) in useless.into_iter().filter(|(_, useless)| *useless) {
            fields.parse(key, |_| {
                Err::<(), _>(format!("it means nothing beside `{verb}`; remove it"))
            })?;
        }
        let is_ordering = ["below", "above", "rises", "falls"].contains(&verb);
        Ok(Self {
            says: fields
                .parse("says", units::text)?
                .ok_or_else(|| fields.missing("says", "CR does not scale"))?,
            cause: fields.parse("cause", units::text)?,
            metric: fields.metric("metric")?.unwrap_or(Metric::GoodputRps),
            within: fields
                .parse("within", units::ratio)?
                .unwrap_or(if is_ordering { MARGIN } else { TOLERANCE }),
            average: fields.parse("average", |value| units::word(value, &["true", "false"]))?
                == Some("true"),
            fields,
            grid,
            verb,
            object,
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

    fn claims(&self) -> Result<Vec<Claim>, Misfit> {
        let test = self.test()?;
        if let Test::Needs(_) = test {
            return Ok(vec![self.claim(String::new(), test, Vec::new())]);
        }
        let points = self.grid.choose(self.fields.get("of"))?.points;
        self.grid
            .check_metric(self.metric, &points, &self.fields.node)?;
        if points.iter().any(|point| self.grid.lacks_its_store(*point)) {
            let needs = Test::Needs("a real testbed, since `sim` starts no database".into());
            return Ok(vec![self.claim(String::new(), needs, Vec::new())]);
        }
        let mut per = Vec::from_iter(
            self.grid
                .experiment
                .swept
                .iter()
                .position(|key| key == "protocol"),
        );
        for key in self
            .fields
            .get("per")
            .into_iter()
            .flat_map(|node| node.items().unwrap_or(vec![node.clone()]))
        {
            match self.grid.axis(&key, &[]) {
                Err(Misfit::Absent(error)) if self.grid.set_explains(&error) => {}
                axis => per.push(axis?),
            }
        }
        per.retain(|axis| !matches!(test, Test::Along(_, along) if along == *axis));
        let one = |(scope, points): (String, Vec<usize>)| {
            Ok(self.claim(scope, test.clone(), self.cases(&test, &points)?))
        };
        self.grid
            .groups(&points, |axis| per.contains(&axis))
            .into_iter()
            .map(one)
            .collect()
    }

    fn test(&self) -> Result<Test, Misfit> {
        let bad = |cause: String| self.object.error(format!("`{}`: {cause}", self.verb));
        let along = |shape: Shape| match flow(self.object.value).eq_ignore_ascii_case(PHASE) {
            true => Ok(Test::Phases(shape)),
            false => self
                .grid
                .axis(self.object, &[PHASE])
                .map(|axis| Test::Along(shape, axis)),
        };
        let quantity = |value: &Value| {
            self.quantity(value)
                .map_err(|cause| format!("{cause} (the `metric` is `{}`)", self.metric.name()))
        };
        let bound = |key: &str| self.fields.parse(key, quantity);
        Ok(match self.verb {
            "below" => Test::Below,
            "above" => Test::Above,
            "flat" => along(Shape::Flat)?,
            "rises" => along(Shape::Rises)?,
            "falls" => along(Shape::Falls)?,
            "linear" => along(Shape::Linear)?,
            "recovers" => Test::Recovers(units::time(self.object.value).map_err(bad)?),
            "needs" => Test::Needs(units::text(self.object.value).map_err(bad)?),
            _ => {
                let about = bound("about")?;
                let within = self.within;
                let at_least = bound("at_least")?.or(about.map(|about| about * (1.0 - within)));
                let at_most = bound("at_most")?.or(about.map(|about| about * (1.0 + within)));
                if at_least
                    .zip(at_most)
                    .is_some_and(|(least, most)| least > most)
                {
                    return Err(bad("it is more than `at_most`; swap them".into()).into());
                }
                let is_time =
                    self.metric.unit() == Unit::Seconds && self.fields.get("over").is_none();
                match is_time && self.grid.experiment.scale != 1.0 {
                    true => Test::Needs(
                        "a run with no `--scale`, which stretches only some delays".into(),
                    ),
                    false => Test::Bounds { at_least, at_most },
                }
            }
        })
    }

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

    fn terms(&self, points: &[usize]) -> Result<Vec<Term>, Misfit> {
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

    fn cases(&self, test: &Test, points: &[usize]) -> Result<Vec<Vec<Term>>, Misfit> {
        let terms = self.terms(points)?;
        let lacks =
            |what: &str| Misfit::Absent(self.object.error(format!("`{}` needs {what}", self.verb)));
        let settings = || {
            points
                .iter()
                .map(|point| &self.grid.experiment.trials[*point].settings)
        };
        let cases: Vec<Vec<Term>> = match *test {
            Test::Below | Test::Above => {
                let against = |(term, peers): (Term, Vec<usize>)| {
                    let others = peers.into_iter().filter(|peer| *peer != term.trial);
                    [term]
                        .into_iter()
                        .chain(others.map(|trial| Term { trial, over: None }))
                        .collect()
                };
                terms
                    .into_iter()
                    .zip(self.grid.peers(points, self.object)?)
                    .map(against)
                    .collect()
            }
            Test::Along(shape, along) => {
                let x = |point: &usize| self.grid.swept(*point)[along].number();
                if shape == Shape::Linear && points.iter().any(|point| x(point).is_none()) {
                    return Err(self
                        .object
                        .error("`linear` needs a key whose values are numbers")
                        .into());
                }
                let terms: HashMap<usize, Term> = points.iter().copied().zip(terms).collect();
                let line = |(_, mut points): (String, Vec<usize>)| {
                    if points.iter().all(|point| x(point).is_some()) {
                        points.sort_by(|a, b| {
                            x(a).unwrap_or_default()
                                .total_cmp(&x(b).unwrap_or_default())
                        });
                    }
                    points.iter().map(|point| terms[point]).collect()
                };
                self.grid
                    .groups(points, |axis| axis != along)
                    .into_iter()
                    .map(line)
                    .collect()
            }
            Test::Phases(_) | Test::Recovers(_)
                if self.metric != Metric::GoodputRps || terms[0].over.is_some() =>
            {
                return Err(self
                    .object
                    .error("this is a test of goodput; remove `metric` and `over`")
                    .into());
            }
            Test::Phases(_) | Test::Recovers(_) if settings().any(|one| one.faults.is_empty()) => {
                return Err(lacks("`faults` in each of its trials"));
            }
            Test::Recovers(time)
                if settings().any(|one| {
                    one.faults
                        .iter()
                        .any(|fault| fault.end_ns() + time >= one.load.duration_ns)
                }) =>
            {
                return Err(lacks(
                    "a `load.duration` that lasts past this time after each fault",
                ));
            }
            _ if self.average => vec![terms],
            _ => terms.into_iter().map(|term| vec![term]).collect(),
        };
        // With fewer, the test could not fail.
        let fewest = match test {
            Test::Along(Shape::Linear, _) => 3,
            Test::Along(..) | Test::Below | Test::Above => 2,
            _ => 1,
        };
        match cases.iter().all(|case| case.len() >= fewest) {
            true => Ok(cases),
            false => Err(lacks(&format!(
                "at least {fewest} trials to compare; change `of`, or widen the sweep"
            ))),
        }
    }
}
