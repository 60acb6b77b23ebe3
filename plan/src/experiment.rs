//! A planned experiment, and its trials.

use serde::{Deserialize, Serialize};

use crate::settings::Settings;
use crate::units::Setting;
use crate::{Claim, Plot};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Experiment {
    pub name: String,
    pub description: Option<String>,
    pub scale: f64,
    /// The arguments of `--set`.
    pub set: Vec<String>,
    /// The swept keys. The first changes slowest.
    pub swept: Vec<String>,
    /// Notes for the user on decisions that planning made, and that the file does not state.
    pub notes: Vec<String>,
    pub trials: Vec<Trial>,
    pub plots: Vec<Plot>,
    pub claims: Vec<Claim>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trial {
    pub id: String,
    /// The number of this repeat, from 0.
    pub repeat: u32,
    /// The trial's value for each of the experiment's swept keys.
    pub swept: Vec<Setting>,
    pub settings: Settings,
}

impl Experiment {
    /// Returns a point's label without its protocol.
    pub fn variant(&self, swept: &[Setting]) -> String {
        self.label(swept, |axis| self.swept[axis] != "protocol")
    }

    /// Labels a point with its values of the swept keys. `shown` gets each key's index, and says
    /// whether to include that key.
    pub fn label(&self, swept: &[Setting], shown: impl Fn(usize) -> bool) -> String {
        let mut parts = Vec::new();
        for (axis, (key, value)) in self.swept.iter().zip(swept).enumerate() {
            if !shown(axis) || !value.applies() {
                continue;
            }
            match key.rsplit('.').next().unwrap_or(key) {
                _ if key.contains(',') => parts.push(value.to_string()),
                "protocol" => parts.insert(0, value.to_string()),
                key => parts.push(format!("{key} {value}")),
            }
        }
        parts.join(", ")
    }
}
