//! Exit statuses, and the errors that end a command.

use netlr_report::Outcome;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Success = 0,
    /// A violation, a crash, a regression, a failed expectation, or a protocol that did not recover.
    Finding = 1,
    BadInput = 2,
    /// A testbed failed, or a verdict is unknown.
    Inconclusive = 3,
    /// The status that a shell reports for Ctrl-C.
    Interrupted = 130,
}

impl From<Outcome> for Status {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Passed => Status::Success,
            Outcome::Inconclusive => Status::Inconclusive,
            Outcome::Failed => Status::Finding,
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

/// An error that ends a command. It counts as bad input, unless [`Fatal::testbed`] made it.
pub struct Fatal {
    pub status: Status,
    pub error: anyhow::Error,
}

impl Fatal {
    pub fn testbed(error: anyhow::Error) -> Self {
        Self {
            status: if error.is::<Interrupted>() {
                Status::Interrupted
            } else {
                Status::Inconclusive
            },
            error,
        }
    }
}

impl<E: Into<anyhow::Error>> From<E> for Fatal {
    fn from(error: E) -> Self {
        Self {
            status: Status::BadInput,
            error: error.into(),
        }
    }
}
