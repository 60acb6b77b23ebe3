//! The HTML pages. No page needs a network, and each is one file unless its plots would make it
//! slow to open.

mod answer;
mod elements;
mod index;
mod report;
mod trial;
mod violation;

pub(crate) use elements::{figures, page, table};
pub(crate) use index::index;
pub(crate) use report::{details, write_report};
pub(crate) use trial::TrialPages;
