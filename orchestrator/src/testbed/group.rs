//! The agents of one run: launches them, assigns each its role, and starts them together.

use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::{join_all, try_join_all};
use netlr_api::Nanos;
use netlr_api::driver::{Counters, Role};
use netlr_loadgen::Measurement;
use netlr_model::{Crash, History, Setup};
use netlr_node::message::{AgentEvent, Assignment, Command, SwitchPart};
use netlr_node::monotonic_ns;
use netlr_plan::units::MILLISECOND;
use tokio::sync::watch;
use tokio::time::timeout;

use super::agent::{AGENT_TIMEOUT_FACTOR, Agent, CLOCK_SAMPLES, ClockOffset};
use super::hosts::{Hosts, Placement};
use crate::programs::Program;

/// The time between telling the agents when to start and that start, not counting the round trips.
const LEAD_NS: u64 = 120 * MILLISECOND;
/// The time that may be spent on reading the agents' clocks one at a time.
const CLOCK_BUDGET: Duration = Duration::from_millis(60);
/// How long a failed run waits to hear that an agent has crashed.
const CRASH_WAIT: Duration = Duration::from_millis(200);

pub struct AgentHandle {
    agent: Agent,
    pub offset: ClockOffset,
}

pub struct AgentGroup {
    /// `placements` and `handles` are in the order of node ids.
    pub placements: Vec<Placement>,
    pub handles: Vec<AgentHandle>,
    pub compiler_report: Option<String>,
}

/// Estimates each agent's clock offset. Reads all clocks at once, and then one at a time while the
/// budget lasts, because that gives shorter round trips.
pub async fn offsets(handles: &mut [AgentHandle]) -> Result<Vec<ClockOffset>> {
    let mut offsets = try_join_all(handles.iter_mut().map(|handle| handle.agent.offset(2))).await?;
    let start = Instant::now();
    let count = handles.len();
    for index in (0..CLOCK_SAMPLES).flat_map(|_| (0..count).rev()) {
        if start.elapsed() > CLOCK_BUDGET {
            break;
        }
        offsets[index] = offsets[index].or_more_precise(handles[index].agent.offset(1).await?);
    }
    Ok(offsets)
}

impl AgentGroup {
    /// Launches an agent for each placement, and returns when all are ready to start.
    pub async fn launch(
        hosts: &Hosts,
        placements: Vec<Placement>,
        setup: &Setup,
        programs: &[&Program],
        logs: Option<&Path>,
        is_survey: bool,
    ) -> Result<Self> {
        let mut setup = setup.clone();
        let mut parts = Vec::new();
        let mut compiler_report = None;
        if let Some((tofino, deployed)) = hosts.deploy(programs[0]).await? {
            for placement in &placements {
                let (attachment, interface) = tofino.attachment(&deployed, placement.host)?;
                setup.attachments.get_or_insert_default().push(attachment);
                parts.push(SwitchPart::Tofino {
                    program: programs[0].installed_name(),
                    interface,
                });
            }
            compiler_report = deployed.compiler_report;
        } else {
            parts.push(SwitchPart::Programs(
                programs
                    .iter()
                    .map(|program| program.bundle.clone())
                    .collect(),
            ));
        }
        let mut handles = try_join_all(
            placements
                .iter()
                .map(|placement| AgentHandle::start(hosts, placement, logs)),
        )
        .await?;

        let token = RandomState::new().hash_one(()) as u32;
        // Only clients need the trace, which can be large.
        let assign = |placement: &Placement, switch: SwitchPart| Assignment {
            role: placement.role,
            setup: match placement.role {
                Role::Client(_) => setup.clone(),
                _ => Setup {
                    trace: Default::default(),
                    ..setup.clone()
                },
            },
            cpu: placement.cpu,
            agents_here: placements
                .iter()
                .filter(|other| other.name == placement.name)
                .count(),
            address: placement.address,
            replicas_here: placements
                .iter()
                .filter(|other| {
                    other.host == placement.host && matches!(other.role, Role::Replica(_))
                })
                .count(),
            token,
            switch,
            is_survey,
            // A client that has finished hears nothing while another waits for its last reply, so
            // the request timeout is added.
            silence_timeout: hosts.timeout() * AGENT_TIMEOUT_FACTOR
                + Duration::from_nanos(setup.settings.load.timeout_ns),
        };
        let switch = handles[0]
            .prepare(assign(&placements[0], parts[0].clone()))
            .await?;
        // A software switch's address is known only now.
        parts.resize(placements.len(), SwitchPart::Address(switch));
        // Loading a store can take minutes. Agents that are ready are pinged meanwhile, or they
        // would exit after so long a silence.
        let unready = Cell::new(handles.len() - 1);
        let all_ready = watch::Sender::new(false);
        let prepare =
            async |((handle, placement), part): ((&mut AgentHandle, &Placement), SwitchPart)| {
                if placement.role != Role::Switch {
                    handle.prepare(assign(placement, part)).await?;
                    unready.set(unready.get() - 1);
                    all_ready.send_replace(unready.get() == 0);
                }
                handle
                    .keep_alive_until(all_ready.subscribe(), hosts.timeout())
                    .await
            };
        try_join_all(handles.iter_mut().zip(&placements).zip(parts).map(prepare)).await?;

        Ok(Self {
            placements,
            handles,
            compiler_report,
        })
    }

    /// Tells all agents when to start, and returns the time until then.
    pub async fn start(&mut self, hosts: &Hosts) -> Result<Nanos> {
        if !hosts.share_a_clock() {
            let offsets = offsets(&mut self.handles).await?;
            for (handle, offset) in self.handles.iter_mut().zip(offsets) {
                handle.offset = offset;
            }
        }
        let errors = self.handles.iter().map(|handle| handle.offset.error_ns);
        let lead = LEAD_NS + 8 * errors.max().unwrap_or_default();
        let origin = monotonic_ns() + lead;
        for handle in &mut self.handles {
            let start = origin.wrapping_add_signed(handle.offset.ns);
            handle.agent.send(&Command::StartAt(start)).await?;
        }
        Ok(origin.saturating_sub(monotonic_ns()))
    }

    /// Returns the cause to report for a run that ended with `error`. One agent's crash makes
    /// others fail, and their errors may arrive first.
    pub async fn root_cause(&mut self, error: anyhow::Error) -> anyhow::Error {
        if error.is::<Crash>() {
            return error;
        }
        let crashes = join_all(
            self.handles
                .iter_mut()
                .map(|handle| handle.agent.crash(CRASH_WAIT)),
        )
        .await;
        crashes.into_iter().flatten().next().unwrap_or(error)
    }

    pub async fn close(self) {
        join_all(self.handles.into_iter().map(|handle| handle.agent.close())).await;
    }
}

impl AgentHandle {
    async fn start(hosts: &Hosts, placement: &Placement, logs: Option<&Path>) -> Result<Self> {
        let name = format!("{} on {}", placement.role, placement.name);
        let log = logs.map(|logs| logs.join(format!("{}.log", placement.role)));
        let mut agent = Agent::new(
            name,
            hosts.start_agent(placement.host).await?,
            log.as_deref(),
            hosts.timeout(),
        )?;
        agent.greet().await?;
        Ok(Self {
            agent,
            offset: ClockOffset { ns: 0, error_ns: 0 },
        })
    }

    async fn prepare(&mut self, assignment: Assignment) -> Result<SocketAddr> {
        self.agent
            .send(&Command::Prepare(Box::new(assignment)))
            .await?;
        loop {
            match self.agent.answer().await? {
                AgentEvent::Loading => {}
                AgentEvent::Ready(address) => return Ok(address),
                _ => return Err(self.agent.unexpected_event()),
            }
        }
    }

    async fn keep_alive_until(
        &mut self,
        mut flag: watch::Receiver<bool>,
        ping_interval: Duration,
    ) -> Result<()> {
        while timeout(ping_interval, flag.wait_for(|set| *set))
            .await
            .is_err()
        {
            self.agent.send(&Command::Ping(0)).await?;
        }
        Ok(())
    }

    /// Watches a replica or the switch, and returns only with an error. These agents send no event
    /// until they are stopped.
    pub async fn watch_server(&mut self) -> Result<()> {
        self.agent.receive().await?;
        Err(self.agent.unexpected_event())
    }

    /// Fails if a replica no longer reaches the switch.
    pub async fn probe(&mut self) -> Result<()> {
        self.agent.send(&Command::Probe).await?;
        match self.agent.answer().await? {
            AgentEvent::Reached => Ok(()),
            _ => Err(self.agent.unexpected_event()),
        }
    }

    pub async fn stop(&mut self) -> Result<Counters> {
        self.agent.send(&Command::Stop).await?;
        self.receive_counters().await
    }

    /// Receives the counters of an agent that has no measurement.
    pub async fn receive_counters(&mut self) -> Result<Counters> {
        match self.agent.answer().await? {
            AgentEvent::Finished {
                counters,
                measurement: None,
            } => Ok(counters),
            _ => Err(self.agent.unexpected_event()),
        }
    }

    /// Receives a client's history, and then its counters and its measurement.
    pub async fn receive_results(
        &mut self,
        history: &RefCell<History>,
    ) -> Result<(Counters, Option<Measurement>)> {
        loop {
            match self.agent.receive().await? {
                AgentEvent::History(packed) => {
                    let operations = packed.open().ok_or_else(|| self.agent.unexpected_event())?;
                    history.borrow_mut().extend(operations.into_iter());
                }
                AgentEvent::Finished {
                    counters,
                    measurement: measurement @ Some(_),
                } => {
                    return Ok((counters, measurement));
                }
                _ => return Err(self.agent.unexpected_event()),
            }
        }
    }
}
