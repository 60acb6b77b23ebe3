//! One run on real hosts: start the agents, start them together, and gather what they measured.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use futures_util::future::{join_all, try_join_all};
use netlr_checker::Operation;
use netlr_loadgen::Measurement;
use netlr_model::{History, Run, Setup};
use netlr_node::message::{Assignment, Command, Notice, SwitchPart};
use netlr_node::monotonic_ns;
use netlr_plan::units::{MILLISECOND, seconds};
use netlr_protocols::{Counters, Role};
use tokio::sync::watch;
use tokio::time::timeout;

use super::Outcome;
use super::agent::{AGENT_PATIENCE, Agent, Offset};
use super::hosts::{Hosts, Seat};
use crate::programs::Program;

/// The time between telling the agents when to start and that start, beside the round trips.
const LEAD_NS: u64 = 120 * MILLISECOND;

struct Player {
    agent: Agent,
    offset: Offset,
}

pub async fn run(hosts: &Hosts, setup: &Setup, program: &Program, logs: &Path) -> Result<Outcome> {
    fs::create_dir_all(logs).with_context(|| format!("cannot create {}", logs.display()))?;
    let (seats, mut setup) = (hosts.seats(setup)?, setup.clone());
    let (mut parts, mut compiler_report) = (Vec::new(), None);
    if let Some((tofino, deployed)) = hosts.deploy(program).await? {
        for seat in &seats {
            let (attachment, interface) = tofino.attachment(&deployed, seat.host)?;
            setup.attachments.get_or_insert_default().push(attachment);
            parts.push(SwitchPart::Tofino { program: program.installed_name(), interface });
        }
        compiler_report = deployed.compiler_report;
    } else {
        parts.push(SwitchPart::Program(hosts.install_program(program, logs.join("program.json")).await?));
    }
    let mut players = try_join_all(seats.iter().map(|seat| Player::start(hosts, seat, logs))).await?;

    let token = RandomState::new().hash_one(()) as u32;
    let assign = |seat: &Seat, switch: SwitchPart| Assignment {
        role: seat.role,
        setup: match seat.role {
            Role::Client(_) => setup.clone(),
            _ => Setup { trace: Default::default(), ..setup.clone() },
        },
        cpu: seat.cpu,
        agents_here: seats.iter().filter(|other| other.name == seat.name).count(),
        address: seat.address,
        replicas_here: seats
            .iter()
            .filter(|other| other.host == seat.host && matches!(other.role, Role::Replica(_)))
            .count(),
        token,
        switch,
        // A client that has finished hears nothing while another waits for its last reply.
        patience: hosts.timeout() * AGENT_PATIENCE + Duration::from_nanos(setup.settings.load.timeout_ns),
    };
    let switch = players[0].prepare(assign(&seats[0], parts[0].clone())).await?;
    // A software switch's address is known only now.
    parts.resize(seats.len(), SwitchPart::Address(switch));
    // Loading a store can take minutes, and agents that hear nothing for so long would end.
    let (unready, all_ready) = (Cell::new(players.len() - 1), watch::Sender::new(false));
    let prepare = async |((player, seat), part): ((&mut Player, &Seat), SwitchPart)| {
        if seat.role != Role::Switch {
            player.prepare(assign(seat, part)).await?;
            unready.set(unready.get() - 1);
            all_ready.send_replace(unready.get() == 0);
        }
        player.keep_alive_until(all_ready.subscribe(), hosts.timeout()).await
    };
    try_join_all(players.iter_mut().zip(&seats).zip(parts).map(prepare)).await?;

    // One at a time, so that each round trip is as short as it can be.
    for player in players.iter_mut().filter(|_| !hosts.share_a_clock()) {
        player.offset = player.agent.offset().await?;
    }
    let lead = LEAD_NS + 8 * players.iter().map(|player| player.offset.error_ns).max().unwrap_or_default();
    let (origin, load) = (monotonic_ns() + lead, &setup.settings.load);
    let started_s = super::now_s() + seconds(lead + load.warmup_ns);
    for player in &mut players {
        player.agent.send(&Command::StartAt(origin.wrapping_add_signed(player.offset.ns))).await?;
    }

    let history = RefCell::new(History::default());
    let (servers, clients) = players.split_at_mut(1 + usize::from(setup.settings.replicas));
    let overdue =
        Duration::from_nanos(lead + load.end_ns() + load.timeout_ns) + hosts.timeout() * AGENT_PATIENCE;
    let loads = tokio::select! {
        loads = timeout(overdue, try_join_all(clients.iter_mut().map(|client| client.finished(&history)))) => {
            loads.map_err(|_| anyhow!("a client is still running long after the trial's end"))??
        }
        Err(error) = try_join_all(servers.iter_mut().map(Player::serves)) => return Err(error),
    };
    // The switch goes first, or its controller could take a replica that has stopped for failed.
    let mut served = vec![servers[0].stop().await?];
    served.extend(try_join_all(servers[1..].iter_mut().map(Player::stop)).await?);
    let mut errors = vec![0; clients.len()];
    for (client, error) in clients.iter_mut().zip(&mut errors).filter(|_| !hosts.share_a_clock()) {
        *error = clock_error(client.offset, client.agent.offset().await?);
    }
    let mut history = history.into_inner();
    widen(&mut history.operations, &errors);

    let (mut counters, mut total) = (BTreeMap::new(), None::<Measurement>);
    for (seat, (own, measurement)) in seats.iter().zip(served.into_iter().chain(loads)) {
        counters.insert(seat.role.to_string(), own);
        match (&mut total, measurement) {
            (Some(total), Some(part)) => total.merge(&part),
            (None, first) => total = first,
            (Some(_), None) => {}
        }
    }
    join_all(players.into_iter().map(|player| player.agent.close())).await;
    Ok(Outcome {
        run: Run { measurement: total.context("no client measured anything")?, counters, history },
        started_s,
        compiler_report,
        clock_error_ns: errors.into_iter().max().unwrap_or_default(),
        placement: seats.into_iter().map(|seat| (seat.role.to_string(), seat.name)).collect(),
    })
}

/// How far a client's time can have been from the orchestrator's, given the offset that it was
/// started with and the one measured afterwards. Between the two it drifts one way.
fn clock_error(before: Offset, after: Offset) -> u64 {
    before.error_ns.max(after.ns.abs_diff(before.ns) + after.error_ns)
}

fn widen(history: &mut [Operation], errors: &[u64]) {
    // A single client compares its times only with its own.
    if errors.len() > 1 {
        history
            .iter_mut()
            .for_each(|op| op.widen(errors.get(usize::from(op.client)).copied().unwrap_or_default()));
    }
}

impl Player {
    async fn start(hosts: &Hosts, seat: &Seat, logs: &Path) -> Result<Self> {
        let (name, log) =
            (format!("{} on {}", seat.role, seat.name), logs.join(format!("{}.log", seat.role)));
        let mut agent = Agent::new(name, hosts.start_agent(seat.host).await?, Some(&log), hosts.timeout())?;
        agent.greet().await?;
        Ok(Self { agent, offset: Offset { ns: 0, error_ns: 0 } })
    }

    async fn prepare(&mut self, assignment: Assignment) -> Result<SocketAddr> {
        self.agent.send(&Command::Prepare(Box::new(assignment))).await?;
        loop {
            match self.agent.answer().await? {
                Notice::Loading => {}
                Notice::Ready(address) => return Ok(address),
                _ => return Err(self.agent.out_of_turn()),
            }
        }
    }

    async fn keep_alive_until(&mut self, mut flag: watch::Receiver<bool>, gap: Duration) -> Result<()> {
        while timeout(gap, flag.wait_for(|set| *set)).await.is_err() {
            self.agent.send(&Command::Ping(0)).await?;
        }
        Ok(())
    }

    /// Watches a replica or the switch, which have nothing to say until they are stopped.
    async fn serves(&mut self) -> Result<()> {
        self.agent.receive().await?;
        Err(self.agent.out_of_turn())
    }

    async fn stop(&mut self) -> Result<(Counters, Option<Measurement>)> {
        self.agent.send(&Command::Stop).await?;
        match self.agent.answer().await? {
            Notice::Finished { counters, measurement: None } => Ok((counters, None)),
            _ => Err(self.agent.out_of_turn()),
        }
    }

    async fn finished(&mut self, history: &RefCell<History>) -> Result<(Counters, Option<Measurement>)> {
        loop {
            match self.agent.receive().await? {
                Notice::History(packed) => {
                    history
                        .borrow_mut()
                        .extend(packed.open().ok_or_else(|| self.agent.out_of_turn())?.into_iter());
                }
                Notice::Finished { counters, measurement: measurement @ Some(_) } => {
                    return Ok((counters, measurement));
                }
                _ => return Err(self.agent.out_of_turn()),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use netlr_checker::{Kind, SEARCH_BUDGET, Verdict, check};

    use super::*;

    #[test]
    fn the_clock_error_covers_both_round_trips_and_the_drift() {
        let offset = |ns, error_ns| Offset { ns, error_ns };
        assert_eq!(clock_error(offset(-500, 40), offset(-500, 10)), 40);
        assert_eq!(clock_error(offset(-500, 40), offset(-800, 10)), 310);
    }

    #[test]
    fn skew_within_the_error_is_no_violation() {
        // Client 1 read before the write, by a clock that is 300 ahead.
        let op = |start, end, value, client, kind| Operation {
            start,
            end,
            key: 1,
            value,
            expected: 0,
            client,
            kind,
        };
        let skewed = [op(1000, 1100, 7, 0, Kind::Write), op(1200, 1250, 0, 1, Kind::Read)];
        let verdict = |errors: &[u64]| {
            let mut history = skewed;
            widen(&mut history, errors);
            check(&mut history, SEARCH_BUDGET)
        };
        assert!(matches!(verdict(&[10, 10]), Verdict::Violation(_)));
        assert_eq!(verdict(&[0, 300]), Verdict::Linearizable);
    }
}
