//! The `--testbed` argument.

use std::path::Path;
use std::thread;

use anyhow::{Result, bail};
use netlr_plan::{Clock, Document, TestbedFile};

pub enum Choice {
    Local,
    Sim,
    File(Box<TestbedFile>),
}

impl Choice {
    pub fn parse(text: &str) -> Result<Self> {
        Ok(match text {
            "local" => Choice::Local,
            "sim" => Choice::Sim,
            _ if !Path::new(text).exists() => {
                bail!("--testbed: `{text}` is not `local`, `sim` or an existing file")
            }
            _ => Choice::File(Box::new(TestbedFile::parse(&Document::read(Path::new(
                text,
            ))?)?)),
        })
    }

    pub fn name(&self) -> &str {
        match self {
            Choice::Local => "local",
            Choice::Sim => "sim",
            Choice::File(file) => &file.name,
        }
    }

    pub fn clock(&self) -> Clock {
        if matches!(self, Choice::Sim) {
            Clock::Virtual
        } else {
            Clock::Real
        }
    }

    /// How many trials may run at once. Real ones would disturb each other.
    pub fn workers(&self) -> usize {
        if matches!(self, Choice::Sim) {
            thread::available_parallelism().map_or(1, usize::from)
        } else {
            1
        }
    }
}
