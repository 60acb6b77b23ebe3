//! One run on real hosts: start the agents together, and gather what they measured.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use futures_util::future::try_join_all;
use netlr_checker::Operation;
use netlr_loadgen::Measurement;
use netlr_model::{History, Run, Setup};
use netlr_plan::units::seconds;
use tokio::time::timeout;

use super::agent::{AGENT_TIMEOUT_FACTOR, ClockOffset};
use super::group::{AgentGroup, AgentHandle, offsets};
use super::hosts::Hosts;
use super::output::{TrialOutput, now_s};
use crate::programs::Program;

pub async fn run(
    hosts: &Hosts,
    setup: &Setup,
    programs: &[&Program],
    logs: &Path,
) -> Result<TrialOutput> {
    let source = serde_json::to_vec(&Vec::from_iter(
        programs.iter().map(|program| &program.bundle),
    ))?;
    fs::create_dir_all(logs)
        .and_then(|()| fs::write(logs.join("programs.json"), source))
        .with_context(|| format!("cannot write in {}", logs.display()))?;
    let mut group = AgentGroup::launch(
        hosts,
        hosts.placements(setup)?,
        setup,
        programs,
        Some(logs),
        false,
    )
    .await?;
    match measure(hosts, setup, &mut group).await {
        Ok(outcome) => {
            group.close().await;
            Ok(outcome)
        }
        Err(error) => Err(group.root_cause(error).await),
    }
}

async fn measure(hosts: &Hosts, setup: &Setup, group: &mut AgentGroup) -> Result<TrialOutput> {
    let lead = group.start(hosts).await?;
    let load = &setup.settings.load;
    let started_s = now_s() + seconds(lead + load.warmup_ns);

    let history = RefCell::new(History::default());
    // The agents are the switch, the replicas, any gateway, and then the clients.
    let server_count = 1 + usize::from(setup.settings.replica_hosts() + setup.settings.gateways());
    let (servers, clients) = group.handles.split_at_mut(server_count);
    let overdue = Duration::from_nanos(lead + load.end_ns() + load.timeout_ns)
        + hosts.timeout() * AGENT_TIMEOUT_FACTOR;
    let all_finished = try_join_all(
        clients
            .iter_mut()
            .map(|client| client.receive_results(&history)),
    );
    let any_server_failed = try_join_all(servers.iter_mut().map(AgentHandle::watch_server));
    let client_results = tokio::select! {
        client_results = timeout(overdue, all_finished) => {
            client_results.map_err(|_| anyhow!("a client is still running long after the trial's end"))??
        }
        Err(error) = any_server_failed => return Err(error),
    };
    let may_be_cut_off = hosts.tofino().is_some() && setup.settings.takes_ports_down();
    if !may_be_cut_off {
        try_join_all(servers[1..].iter_mut().map(AgentHandle::probe)).await?;
    }
    // The switch stops first, or its controller could take a stopped replica for a failed one.
    let mut server_counters = vec![servers[0].stop().await?];
    server_counters.extend(try_join_all(servers[1..].iter_mut().map(AgentHandle::stop)).await?);
    let mut errors = vec![0; clients.len()];
    if !hosts.share_a_clock() {
        let after = offsets(clients).await?;
        errors = clients
            .iter()
            .zip(after)
            .map(|(client, after)| clock_error(client.offset, after))
            .collect();
    }
    let mut history = history.into_inner();
    widen(&mut history.operations, &errors);

    let mut counters = BTreeMap::new();
    let mut total = None::<Measurement>;
    let results = server_counters
        .into_iter()
        .map(|role_counters| (role_counters, None))
        .chain(client_results);
    for (placement, (role_counters, measurement)) in group.placements.iter().zip(results) {
        counters.insert(placement.role.to_string(), role_counters);
        match (&mut total, measurement) {
            (Some(total), Some(part)) => total.merge(&part),
            (None, first) => total = first,
            (Some(_), None) => {}
        }
    }
    let placement = group
        .placements
        .iter()
        .map(|placement| (placement.role.to_string(), placement.name.clone()))
        .collect();
    let compiler_report = group.compiler_report.take();
    Ok(TrialOutput {
        run: Run {
            measurement: total.context("no client measured anything")?,
            counters,
            history,
        },
        started_s,
        compiler_report,
        clock_error_ns: errors.into_iter().max().unwrap_or_default(),
        placement,
    })
}

/// Returns how far a client's clock can have been from the orchestrator's, given the offset that it
/// started with and the one measured afterwards. The clock drifts one way between the two.
fn clock_error(before: ClockOffset, after: ClockOffset) -> u64 {
    before
        .error_ns
        .max(after.ns.abs_diff(before.ns) + after.error_ns)
}

/// Widens each operation's interval by its client's clock error.
fn widen(history: &mut [Operation], errors: &[u64]) {
    // A single client compares its times only with its own.
    if errors.len() > 1 {
        for op in history {
            let error = errors.get(usize::from(op.client)).copied();
            op.widen(error.unwrap_or_default());
        }
    }
}

#[cfg(test)]
mod tests {
    use netlr_checker::{Kind, SEARCH_BUDGET, Verdict, check};

    use super::*;

    #[test]
    fn the_clock_error_covers_both_round_trips_and_the_drift() {
        let offset = |ns, error_ns| ClockOffset { ns, error_ns };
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
        let skewed = [
            op(1000, 1100, 7, 0, Kind::Write),
            op(1200, 1250, 0, 1, Kind::Read),
        ];
        let verdict = |errors: &[u64]| {
            let mut history = skewed;
            widen(&mut history, errors);
            check(&mut history, SEARCH_BUDGET)
        };
        assert!(matches!(verdict(&[10, 10]), Verdict::Violation(_)));
        assert_eq!(verdict(&[0, 300]), Verdict::Linearizable);
    }
}
