//! From a trial's settings to its machines.

use std::sync::Arc;

use netlr_api::driver::STANDARD_INCLUDES;
use netlr_api::{Attachment, Cluster, NodeId, Program, StateMachine, SwitchId};
use netlr_loadgen::{Generator, Seed, Trace};
use netlr_p4::{Bundle, Search, SourceFile, ir};
use netlr_plan::{Capacity, Settings};
use serde::{Deserialize, Serialize};

use crate::server::Server;
use crate::{Host, Process, transit};

const CPU_PORT: u16 = 64;
/// Ports 64 to 71 are the CPU's and the recirculation ports.
const RESERVED_PORTS: u16 = 8;
/// RFC 2544's range for benchmarks. These addresses exist only inside frames.
const FIRST_IP: u32 = u32::from_be_bytes([198, 18, 0, 1]);
const FIRST_MAC: u64 = 0x0200_0000_0001;

/// One run of a trial, or of one probe of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Setup {
    pub settings: Settings,
    pub seed: Seed,
    /// By node, where cables decide them.
    pub attachments: Option<Vec<Attachment>>,
    /// Empty unless the workload is a trace.
    pub trace: Arc<Trace>,
}

impl Setup {
    /// The seed leaves the protocol out, so that all protocols meet the same requests.
    pub fn new(settings: Settings, repeat: u32) -> Self {
        Self {
            seed: Seed(settings.seed).derive("repeat", repeat),
            settings,
            attachments: None,
            trace: Arc::default(),
        }
    }

    /// All ports are in one pipe, since each pipe has registers of its own.
    pub fn cluster(&self) -> Cluster {
        let replicas = self.settings.replica_hosts();
        let gateways = self.settings.gateways();
        let attach = |node: u16, switch: SwitchId| Attachment {
            switch,
            port: match node {
                0 => CPU_PORT,
                1..=CPU_PORT => node - 1,
                _ => node - 1 + RESERVED_PORTS,
            },
            mac: FIRST_MAC + u64::from(node),
            ip: FIRST_IP + u32::from(node),
        };
        let mut cluster = Cluster {
            replicas,
            gateways,
            clients: self.settings.clients,
            groups: self.settings.groups,
            slots: self.settings.switch.slots,
            sequence_numbers: self.settings.switch.sequence_numbers,
            keys: self.settings.workload.keys,
            value_size: self.settings.workload.value_size,
            queue: self.settings.replica.queue,
            heartbeat: self.settings.membership.heartbeat_ns,
            lease: self.settings.membership.lease_ns,
            timeout: self.settings.load.timeout_ns,
            options: self.settings.options.clone(),
            topology: self.settings.topology,
            attachments: Vec::new(),
        };
        let place = |node: NodeId| {
            attach(
                node.0,
                cluster.topology.switch_of(cluster.role(node), replicas),
            )
        };
        cluster.attachments = self
            .attachments
            .clone()
            .unwrap_or_else(|| cluster.nodes().map(place).collect());
        cluster
    }

    /// None if the replicas are switches.
    pub fn replica(&self, index: u16) -> Option<Process> {
        Some(Process::new(
            &self.settings,
            self.cluster(),
            index,
            self.settings.protocol().new_replica()?,
        ))
    }

    /// None if the protocol has none.
    pub fn gateway(&self, index: u16) -> Option<Host<Box<dyn StateMachine>>> {
        let cluster = self.cluster();
        let settings = &self.settings;
        // A capacity counts operations of two messages each.
        let capacity = settings.gateway_capacity.map(|messages| Capacity {
            reads: messages / 2.0,
            writes: messages / 2.0,
        });
        let server = capacity.map(|capacity| Server::new(capacity, settings, cluster.gateway(0)));
        Some(Host::new(
            settings.protocol().roles.gateway?(&cluster),
            settings,
            &cluster,
            cluster.gateway(index),
            server,
        ))
    }

    pub fn client(&self, index: u16) -> Host<Generator> {
        let cluster = self.cluster();
        let settings = &self.settings;
        Host::new(
            Generator::new(settings, &cluster, index, self.seed, self.trace.clone()),
            settings,
            &cluster,
            cluster.client(index),
            None,
        )
    }

    pub fn controller(&self) -> Host<Box<dyn StateMachine>> {
        let cluster = self.cluster();
        let settings = &self.settings;
        Host::new(
            transit::new_controller(settings.protocol(), &cluster),
            settings,
            &cluster,
            NodeId::CONTROLLER,
            None,
        )
    }
}

/// Compiles `root`. It may include the standard files, and `includes`, without having them beside it.
pub fn compile_program(
    root: SourceFile,
    mut search: Search,
    includes: impl IntoIterator<Item = &'static Program>,
) -> Result<(Arc<ir::Program>, Bundle), netlr_p4::CompileError> {
    search.fallback = STANDARD_INCLUDES
        .iter()
        .chain(includes)
        .map(source)
        .collect();
    netlr_p4::compile(root, &search).map(|(program, bundle)| (Arc::new(program), bundle))
}

pub fn source(program: &Program) -> SourceFile {
    SourceFile {
        name: program.name.into(),
        text: program.text.into(),
    }
}
