//! The names of the files and links that several modules write or look for.

pub(crate) const MANIFEST: &str = "manifest.json";
pub(crate) const REPORT: &str = "report.html";
pub(crate) const POINTS: &str = "points.csv";
pub(crate) const JUNIT: &str = "junit.xml";
pub(crate) const SUMMARY: &str = "summary.md";

/// An archive's link to the run that new runs are compared with.
pub(crate) const BASELINE: &str = "baseline";
/// An archive's link to its newest run.
pub(crate) const LATEST: &str = "latest";
