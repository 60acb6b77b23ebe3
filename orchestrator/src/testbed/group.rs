//! The agents of one run: starting them, giving each its part, and starting them together.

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

use super::agent::{AGENT_PATIENCE, Agent, CLOCK_SAMPLES, Offset};
use super::hosts::{Hosts, Placement};
use crate::programs::Program;

/// The time between telling the agents when to start and that start, beside the round trips.
const LEAD_NS: u64 = 120 * MILLISECOND;
/// For reading clocks one at a time.
const CLOCK_BUDGET: Duration = Duration::from_millis(60);
/// How long a failed run waits to hear that an agent has crashed.
const CRASH_NEWS: Duration = Duration::from_millis(200);

pub struct AgentHandle {
    agent: Agent,
    pub offset: Offset,
}

pub struct AgentGroup {
    /// Both in the order of node ids.
    pub placements: Vec<Placement>,
    pub handles: Vec<AgentHandle>,
    pub compiler_report: Option<String>,
}

/// Reads all clocks at once. Then, while there is time, it reads them alone, which makes for shorter round trips.
pub async fn offsets(handles: &mut [AgentHandle]) -> Result<Vec<Offset>> {
    let mut offsets = try_join_all(handles.iter_mut().map(|handle| handle.agent.offset(2))).await?;
    let start = Instant::now();
    for index in (0..CLOCK_SAMPLES)
        .flat_map(|_| (0..handles.len()).rev())
        .collect::<Vec<_>>()
    {
        if start.elapsed() > CLOCK_BUDGET {
            break;
        }
        offsets[index] = offsets[index].or_closer(handles[index].agent.offset(1).await?);
    }
    Ok(offsets)
}

impl AgentGroup {
    /// Returns when all are ready.
    pub async fn gather(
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
            // A client that has finished hears nothing while another waits for its last reply.
            silence_timeout: hosts.timeout() * AGENT_PATIENCE
                + Duration::from_nanos(setup.settings.load.timeout_ns),
        };
        let switch = handles[0]
            .prepare(assign(&placements[0], parts[0].clone()))
            .await?;
        // A software switch's address is known only now.
        parts.resize(placements.len(), SwitchPart::Address(switch));
        // Loading a store can take minutes, and agents that hear nothing for so long would end.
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

    /// Returns how long it is until they start.
    pub async fn start(&mut self, hosts: &Hosts) -> Result<Nanos> {
        if !hosts.share_a_clock() {
            let offsets = offsets(&mut self.handles).await?;
            self.handles
                .iter_mut()
                .zip(offsets)
                .for_each(|(handle, offset)| handle.offset = offset);
        }
        let lead = LEAD_NS
            + 8 * self
                .handles
                .iter()
                .map(|handle| handle.offset.error_ns)
                .max()
                .unwrap_or_default();
        let origin = monotonic_ns() + lead;
        for handle in &mut self.handles {
            handle
                .agent
                .send(&Command::StartAt(
                    origin.wrapping_add_signed(handle.offset.ns),
                ))
                .await?;
        }
        Ok(origin.saturating_sub(monotonic_ns()))
    }

    /// The cause to report for a run that ended with `error`. One agent's crash makes others fail, and
    /// their errors may arrive first.
    pub async fn root_cause(&mut self, error: anyhow::Error) -> anyhow::Error {
        if error.is::<Crash>() {
            return error;
        }
        let crashes = join_all(
            self.handles
                .iter_mut()
                .map(|handle| handle.agent.crash(CRASH_NEWS)),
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
            offset: Offset { ns: 0, error_ns: 0 },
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
                _ => return Err(self.agent.out_of_turn()),
            }
        }
    }

    async fn keep_alive_until(
        &mut self,
        mut flag: watch::Receiver<bool>,
        gap: Duration,
    ) -> Result<()> {
        while timeout(gap, flag.wait_for(|set| *set)).await.is_err() {
            self.agent.send(&Command::Ping(0)).await?;
        }
        Ok(())
    }

    /// Watches a replica or the switch, which have nothing to say until they are stopped.
    pub async fn serves(&mut self) -> Result<()> {
        self.agent.receive().await?;
        Err(self.agent.out_of_turn())
    }

    /// Fails if a replica no longer reaches the switch.
    pub async fn probe(&mut self) -> Result<()> {
        self.agent.send(&Command::Probe).await?;
        match self.agent.answer().await? {
            AgentEvent::Reached => Ok(()),
            _ => Err(self.agent.out_of_turn()),
        }
    }

    pub async fn stop(&mut self) -> Result<Counters> {
        self.agent.send(&Command::Stop).await?;
        self.served().await
    }

    pub async fn served(&mut self) -> Result<Counters> {
        match self.agent.answer().await? {
            AgentEvent::Finished {
                counters,
                measurement: None,
            } => Ok(counters),
            _ => Err(self.agent.out_of_turn()),
        }
    }

    pub async fn finished(
        &mut self,
        history: &RefCell<History>,
    ) -> Result<(Counters, Option<Measurement>)> {
        loop {
            match self.agent.receive().await? {
                AgentEvent::History(packed) => {
                    history.borrow_mut().extend(
                        packed
                            .open()
                            .ok_or_else(|| self.agent.out_of_turn())?
                            .into_iter(),
                    );
                }
                AgentEvent::Finished {
                    counters,
                    measurement: measurement @ Some(_),
                } => {
                    return Ok((counters, measurement));
                }
                _ => return Err(self.agent.out_of_turn()),
            }
        }
    }
}
