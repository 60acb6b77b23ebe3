//! Builds a trial's cluster, hosts and P4 program from its settings.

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
/// The address of node 0, in RFC 2544's range for benchmarks. These addresses exist only inside
/// frames.
const FIRST_IP: u32 = u32::from_be_bytes([198, 18, 0, 1]);
const FIRST_MAC: u64 = 0x0200_0000_0001;

/// The inputs of one run: a trial, or one probe of a search for the highest rate.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Setup {
    pub settings: Settings,
    pub seed: Seed,
    /// Each node's port and addresses, on a testbed whose real cables decide them.
    pub attachments: Option<Vec<Attachment>>,
    /// The requests to replay. Empty unless the workload is a trace.
    pub trace: Arc<Trace>,
}

impl Setup {
    /// The seed does not depend on the protocol, so that all protocols get the same requests.
    pub fn new(settings: Settings, repeat: u32) -> Self {
        Self {
            seed: Seed(settings.seed).derive("repeat", repeat),
            settings,
            attachments: None,
            trace: Arc::default(),
        }
    }

    /// Returns the cluster that the settings describe. All its ports are in one pipe of the switch,
    /// because each pipe has registers of its own.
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
        let default_attachment = |node: NodeId| {
            let switch = cluster.topology.switch_of(cluster.role(node), replicas);
            attach(node.0, switch)
        };
        cluster.attachments = match &self.attachments {
            Some(attachments) => attachments.clone(),
            None => cluster.nodes().map(default_attachment).collect(),
        };
        cluster
    }

    /// Returns a replica's process, or `None` if the protocol's replicas are switches.
    pub fn replica(&self, index: u16) -> Option<Process> {
        Some(Process::new(
            &self.settings,
            self.cluster(),
            index,
            self.settings.protocol().new_replica()?,
        ))
    }

    /// Returns a gateway's host, or `None` if the protocol has no gateway.
    pub fn gateway(&self, index: u16) -> Option<Host<Box<dyn StateMachine>>> {
        let cluster = self.cluster();
        let settings = &self.settings;
        // A gateway's capacity is given in messages, but `Capacity` counts operations of two
        // messages each.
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

/// Compiles `root`. The program may include the standard files and `includes`, even if they are not
/// in its folder.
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

/// Converts a protocol's built-in program to the compiler's input type.
pub fn source(program: &Program) -> SourceFile {
    SourceFile {
        name: program.name.into(),
        text: program.text.into(),
    }
}
