//! Parses the `--testbed` argument.

use std::path::Path;
use std::thread;

use anyhow::{Result, bail};
use netlr_plan::{Clock, Document, TestbedFile};

pub enum TestbedChoice {
    Local,
    Sim,
    File(Box<TestbedFile>),
}

impl TestbedChoice {
    pub fn parse(text: &str) -> Result<Self> {
        Ok(match text {
            "local" => TestbedChoice::Local,
            "sim" => TestbedChoice::Sim,
            _ if !Path::new(text).exists() => {
                bail!("--testbed: `{text}` is not `local`, `sim` or an existing file")
            }
            _ => {
                let document = Document::read(Path::new(text))?;
                TestbedChoice::File(Box::new(TestbedFile::parse(&document)?))
            }
        })
    }

    pub fn name(&self) -> &str {
        match self {
            TestbedChoice::Local => "local",
            TestbedChoice::Sim => "sim",
            TestbedChoice::File(file) => &file.name,
        }
    }

    pub fn clock(&self) -> Clock {
        if matches!(self, TestbedChoice::Sim) {
            Clock::Virtual
        } else {
            Clock::Real
        }
    }

    /// Returns how many trials may run at once. Trials on real hosts would disturb each other.
    pub fn workers(&self) -> usize {
        if matches!(self, TestbedChoice::Sim) {
            thread::available_parallelism().map_or(1, usize::from)
        } else {
            1
        }
    }
}
