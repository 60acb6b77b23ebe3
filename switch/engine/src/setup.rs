//! The part of a switch that no packet changes.

use std::sync::Arc;

use netlr_p4::ir::Program;

use crate::destination::PORT_COUNT;
use crate::mirror::Sessions;
use crate::multicast::Multicast;

pub(crate) struct Setup {
    pub program: Arc<Program>,
    pub multicast: Multicast,
    pub sessions: Sessions,
    /// Each port's metadata, packed as the ingress parser reads it.
    pub port_metadata: Box<[u64; PORT_COUNT]>,
}

impl Setup {
    pub fn new(program: Arc<Program>) -> Self {
        Self {
            program,
            multicast: Multicast::new(),
            sessions: Sessions::new(),
            port_metadata: Box::new([0; PORT_COUNT]),
        }
    }
}
