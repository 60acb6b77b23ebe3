//! The settings of a trial while the keys of an experiment are being applied to them.

use netlr_api::driver::Protocols;

use crate::settings::{Capacity, Check, Clock, Distribution, Settings, Workload};
use crate::units::Setting;

/// Settings that have not been resolved or checked yet.
#[derive(Clone, PartialEq)]
pub(crate) struct Draft {
    pub settings: Settings,
    pub protocols: Protocols,
    pub scale: f64,
    /// The check that the file asks for, if any.
    pub check: Option<Check>,
    /// The YCSB workload that fills in the workload keys that the file does not give.
    pub ycsb: Option<Workload>,
}

impl Draft {
    pub fn new(clock: Clock, scale: f64, protocols: Protocols) -> Self {
        Self {
            protocols,
            settings: Settings::defaults(clock, scale),
            scale,
            check: None,
            ycsb: None,
        }
    }

    /// Makes the distribution a hotspot, and lets `set` change its shares of keys and operations.
    pub fn hotspot(
        &mut self,
        set: impl FnOnce(&mut f64, &mut f64) -> Result<Setting, String>,
    ) -> Result<Setting, String> {
        let distribution = &mut self.settings.workload.distribution;
        let (mut keys, mut operations) = match *distribution {
            Distribution::Hotspot { keys, operations } => (keys, operations),
            _ => (Distribution::HOT_KEYS, Distribution::HOT_OPERATIONS),
        };
        let shown = set(&mut keys, &mut operations);
        *distribution = Distribution::Hotspot { keys, operations };
        shown
    }

    /// Returns the replica's capacity. If it has none, it first gets that of the NetLR paper.
    pub fn capacity(&mut self) -> &mut Capacity {
        self.settings
            .replica
            .capacity
            .get_or_insert(Capacity::paper(self.scale))
    }
}
