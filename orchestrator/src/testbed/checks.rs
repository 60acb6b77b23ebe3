//! Checks that a testbed is fit for use: thoroughly for `doctor`, and quickly before a run.

use std::net::Ipv4Addr;

use anyhow::{Result, anyhow, bail};
use futures_util::future::{join_all, try_join_all};
use netlr_node::epoch_ns;
use netlr_node::inspect::{Finding, Level, inspect};
use netlr_node::message::{AgentEvent, Command, Inspection};
use netlr_plan::Store;
use netlr_plan::units::{MILLISECOND, seconds};

use super::agent::{CLOCK_SAMPLES, Hello};
use super::findings::{Findings, merged};
use super::hosts::Hosts;
use super::lab::{Lab, in_use};
use super::survey;
use crate::progress::say;

/// With more clock skew than this, the logs of two hosts are hard to read side by side.
const MAX_SKEW_NS: u64 = 500 * MILLISECOND;
/// The checker widens each operation by the clock error, so it misses any shorter violation.
const MAX_CLOCK_ERROR_NS: u64 = 5 * MILLISECOND;

/// The stores that `doctor` looks for, each with the level of the finding if a host lacks it. The
/// rarer stores are mentioned only where they are installed.
const STORES: [(Store, Level); 3] = [
    (Store::Redis, Level::Warning),
    (Store::Mysql, Level::Ok),
    (Store::Mongodb, Level::Ok),
];

fn inspect_locally(stores: &[(Store, Level)]) -> Findings {
    let address = Ipv4Addr::LOCALHOST.into();
    let host = Inspection {
        address,
        peer: None,
        cable: None,
        directory: None,
        sde: None,
        stores: stores.to_vec(),
    };
    inspect(&host)
        .into_iter()
        .map(|finding| ("localhost".into(), finding))
        .collect()
}

/// Inspects one host of a lab. Also returns the host's wall clock minus its monotonic clock.
async fn inspect_host(
    lab: &Lab,
    index: usize,
    stores: &[(Store, Level)],
) -> Result<(Findings, i64)> {
    let file = &lab.file;
    let host = &lab.file.hosts[index];
    let inspection = Inspection {
        address: host.address,
        peer: file
            .hosts
            .iter()
            .find(|other| other.login != host.login)
            .map(|other| other.address),
        cable: host.cable.clone(),
        directory: Some(file.directory.clone()),
        sde: file.sde.clone().filter(|_| index == 0),
        stores: if host.runs_replicas {
            stores.to_vec()
        } else {
            Vec::new()
        },
    };
    let read = |event| {
        let AgentEvent::Inspected { findings, epoch_ns } = event else {
            return None;
        };
        let named = findings
            .into_iter()
            .map(|finding| (host.login.to_string(), finding));
        Some((named.collect(), epoch_ns))
    };
    lab.machine(index)
        .ask(&Command::Inspect(Box::new(inspection)), read)
        .await
}

/// Prints warnings, and fails if the testbed has a problem that would make a trial fail.
pub async fn quick(hosts: &Hosts, stores: &[Store]) -> Result<()> {
    let stores = &Vec::from_iter(stores.iter().map(|store| (*store, Level::Failure)));
    let findings = match hosts.lab() {
        // Warnings are dropped here: a laptop is never tuned, and a trial that it spoils reports
        // that.
        None => inspect_locally(stores)
            .into_iter()
            .filter(|(_, finding)| finding.level == Level::Failure)
            .collect(),
        Some(lab) => {
            let all = try_join_all(
                (0..lab.file.hosts.len()).map(|index| inspect_host(lab, index, stores)),
            )
            .await?;
            all.into_iter().flat_map(|(findings, _)| findings).collect()
        }
    };
    let mut failures = Vec::new();
    for (names, Finding { check, level, text }) in merged(&findings) {
        match level {
            Level::Ok => {}
            Level::Warning => say(&format!("warning: {check} on {names}: {text}")),
            Level::Failure => failures.push(format!("{check} on {names}: {text}")),
        }
    }
    if failures.is_empty() {
        Ok(())
    } else {
        bail!(failures.join("\n"))
    }
}

/// Checks that a host's binary was built from our commit.
pub fn binary(hello: &Hello) -> Finding {
    match hello.other_commit() {
        None => Finding::new("binary", Level::Ok, "it runs"),
        Some(commit) => {
            let own = crate::version::COMMIT;
            Finding::new(
                "binary",
                Level::Warning,
                format!("it is of commit {commit}, and this is {own}; build both from one"),
            )
        }
    }
}

/// Checks a machine's login, binary and lock. Each step needs the one before, so the checks stop at
/// the first failure.
async fn check_access(lab: &Lab, machine_index: usize) -> Vec<Finding> {
    let machine = &lab.machines[machine_index];
    let mut findings = Vec::new();
    let login = match machine.remote.run("say done", &[]).await {
        Ok(printed) if printed.is_done() => Ok("it works".into()),
        Ok(printed) => Err(anyhow!(
            "its login runs no `sh`; fix its shell or its login scripts. The host said:{}",
            printed.errors
        )),
        Err(error) => Err(error),
    };
    findings.push(Finding::of("login", Level::Failure, login));
    if findings[0].level == Level::Ok {
        match machine.connect().await {
            Ok(hello) => findings.push(binary(&hello)),
            Err(error) => findings.push(Finding::of("binary", Level::Failure, Err(error))),
        }
    }
    if machine.is_connected().await {
        let lock = lab
            .try_lock(machine_index)
            .await
            .and_then(|holder| match holder {
                None => Ok("nobody else has it".into()),
                Some(holder) => bail!(
                    "{}. Ask them, or try later",
                    in_use(&machine.remote, &holder)
                ),
            });
        findings.push(Finding::of("lock", Level::Failure, lock));
    }
    findings
}

/// Checks a host's clock skew, and how precisely its offset can be measured.
async fn check_clock(lab: &Lab, host: usize, their_epoch_ns: i64) -> Result<Finding> {
    let offset = lab.machine(host).offset(CLOCK_SAMPLES).await?;
    let skew = offset.ns + their_epoch_ns - epoch_ns();
    let error = seconds(offset.error_ns) * 1e3;
    let (level, text) = if skew.unsigned_abs() > MAX_SKEW_NS + offset.error_ns {
        let fix =
            "results do not depend on it, but logs do; run `sudo timedatectl set-ntp true` on both";
        (
            Level::Warning,
            format!(
                "it is {:+.1} s from this machine's; {fix}",
                skew as f64 / 1e9
            ),
        )
    } else if offset.error_ns > MAX_CLOCK_ERROR_NS {
        let fix = "so the checker misses briefer violations between clients; run netlr-bench on a machine of the lab";
        (
            Level::Warning,
            format!("its offset is known only to {error:.0} ms, {fix}"),
        )
    } else {
        let bound = (skew.unsigned_abs() + offset.error_ns)
            .div_ceil(MILLISECOND)
            .next_power_of_two();
        (Level::Ok, format!("within {bound} ms of this machine's"))
    };
    Ok(Finding::new("clock", level, text))
}

async fn inspect_with_clock(lab: &Lab, index: usize) -> Result<Findings> {
    let (mut findings, epoch_ns) = inspect_host(lab, index, &STORES).await?;
    let name = lab.file.hosts[index].login.to_string();
    findings.push((name, check_clock(lab, index, epoch_ns).await?));
    Ok(findings)
}

/// Makes all checks. Continues after a failure, to find as many problems as possible.
pub async fn thorough(hosts: &Hosts) -> Findings {
    let Some(lab) = hosts.lab() else {
        let mut findings = inspect_locally(&STORES);
        findings.extend(survey::run(hosts, &[0; 3]).await);
        return findings;
    };
    let mut access = vec![check_access(lab, 0).await];
    access.extend(
        join_all((1..lab.machines.len()).map(|machine_index| check_access(lab, machine_index)))
            .await,
    );
    let mut findings = Findings::new();
    let mut healthy = Vec::new();
    for (index, host) in lab.file.hosts.iter().enumerate() {
        let name = host.login.to_string();
        let start = findings.len();
        findings.extend(
            access[lab.machine_of_host[index]]
                .iter()
                .map(|finding| (name.clone(), finding.clone())),
        );
        if lab.machine(index).is_connected().await {
            match inspect_with_clock(lab, index).await {
                Ok(more) => findings.extend(more),
                Err(error) => {
                    findings.push((name, Finding::of("login", Level::Failure, Err(error))))
                }
            }
        }
        let has_failed = findings[start..]
            .iter()
            .any(|(_, finding)| finding.level == Level::Failure);
        if !has_failed {
            healthy.push(index);
        }
    }
    // The survey needs the switch, and at least one other host.
    let can_survey = healthy.first() == Some(&0) && healthy.len() > 1;
    if can_survey {
        findings.extend(survey::run(hosts, &healthy).await);
    }
    let untried = (0..lab.file.hosts.len()).filter(|index| !can_survey || !healthy.contains(index));
    let note = Finding::new(
        survey::CHECK,
        Level::Warning,
        "not tried; fix the failures first",
    );
    findings.extend(untried.map(|index| (lab.file.hosts[index].login.to_string(), note.clone())));
    findings
}
