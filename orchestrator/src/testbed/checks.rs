//! Whether a testbed is fit for use: all of it for `doctor`, and the quick part before a run.

use netlr_plan::Store;
use std::net::Ipv4Addr;

use anyhow::{Result, bail};
use futures_util::future::{join_all, try_join_all};
use netlr_node::epoch_ns;
use netlr_node::inspect::{Finding, Level, inspect};
use netlr_node::message::{AgentEvent, Command, Inspection};
use netlr_plan::group_by;
use netlr_plan::units::{MILLISECOND, seconds};

use super::agent::{CLOCK_SAMPLES, Hello};
use super::hosts::Hosts;
use super::lab::{Lab, in_use};
use super::survey;
use crate::progress::say;

/// Beyond this, the logs of two hosts are hard to read side by side.
const MAX_SKEW_NS: u64 = 500 * MILLISECOND;
/// The checker stretches each operation by the error, so a shorter violation would escape it.
const MAX_CLOCK_ERROR_NS: u64 = 5 * MILLISECOND;
const MOST_NAMED: usize = 8;

/// Findings, each with the host that it is about.
pub type Findings = Vec<(String, Finding)>;

/// One line for the hosts that have the same finding.
pub fn merged(findings: &Findings) -> Vec<(String, &Finding)> {
    let line = |(_, alike): (String, Vec<&'_ (String, Finding)>)| {
        let mut names: Vec<String> = group_by(&alike, |(name, _)| name.clone())
            .into_iter()
            .map(|(name, _)| name)
            .collect();
        if names.len() > MOST_NAMED && alike[0].1.level == Level::Ok {
            names = vec![format!("{} hosts", names.len())];
        }
        names.join(", ")
    };
    let groups = group_by(findings, |(_, finding)| format!("{finding:?}"));
    groups
        .into_iter()
        .map(|group| (group.1[0], line(group)))
        .map(|((_, finding), names)| (names, finding))
        .collect()
}

/// With what it means to lack each. The rarer ones are named only where they are there.
const STORES: [(Store, Level); 3] = [
    (Store::Redis, Level::Warning),
    (Store::Mysql, Level::Ok),
    (Store::Mongodb, Level::Ok),
];

fn locally(stores: &[(Store, Level)]) -> Findings {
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

/// Also returns the host's wall clock, less its monotonic one.
async fn on_host(lab: &Lab, index: usize, stores: &[(Store, Level)]) -> Result<(Findings, i64)> {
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
    let read = |event| match event {
        AgentEvent::Inspected { findings, epoch_ns } => Some((
            findings
                .into_iter()
                .map(|finding| (host.login.to_string(), finding))
                .collect(),
            epoch_ns,
        )),
        _ => None,
    };
    lab.machine(index)
        .ask(&Command::Inspect(Box::new(inspection)), read)
        .await
}

/// Says what is amiss, and fails if a trial would.
pub async fn quick(hosts: &Hosts, stores: &[Store]) -> Result<()> {
    let stores = &Vec::from_iter(stores.iter().map(|store| (*store, Level::Failure)));
    let findings = match hosts.lab() {
        // A laptop is never tuned, and a trial that it spoils says so.
        None => locally(stores)
            .into_iter()
            .filter(|(_, finding)| finding.level == Level::Failure)
            .collect(),
        Some(lab) => {
            let all =
                try_join_all((0..lab.file.hosts.len()).map(|index| on_host(lab, index, stores)))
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

pub fn binary(hello: &Hello) -> Finding {
    match hello.other_commit() {
        None => Finding::new("binary", Level::Ok, "it runs"),
        Some(commit) => {
            let own = crate::COMMIT;
            Finding::new(
                "binary",
                Level::Warning,
                format!("it is of commit {commit}, and this is {own}; build both from one"),
            )
        }
    }
}

/// Each step needs the one before, so a failure is the last finding.
async fn reach(lab: &Lab, place: usize) -> Vec<Finding> {
    let machine = &lab.machines[place];
    let mut findings = Vec::new();
    let login = machine
        .remote
        .run("say done", &[])
        .await
        .and_then(|printed| match printed.is_done() {
            true => Ok("it works".into()),
            false => bail!(
                "its login runs no `sh`; mend its shell or its login scripts. The host said:{}",
                printed.errors
            ),
        });
    findings.push(Finding::of("login", Level::Failure, login));
    if findings[0].level == Level::Ok {
        match machine.connect().await {
            Ok(hello) => findings.push(binary(&hello)),
            Err(error) => findings.push(Finding::of("binary", Level::Failure, Err(error))),
        }
    }
    if machine.is_connected().await {
        let lock = lab.try_lock(place).await.and_then(|holder| match holder {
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

async fn clock(lab: &Lab, host: usize, their_epoch_ns: i64) -> Result<Finding> {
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

/// Goes on past a failure, to find all that it can.
pub async fn thorough(hosts: &Hosts) -> Findings {
    let Some(lab) = hosts.lab() else {
        let mut findings = locally(&STORES);
        findings.extend(survey::run(hosts, &[0; 3]).await);
        return findings;
    };
    let mut reached = vec![reach(lab, 0).await];
    reached.extend(join_all((1..lab.machines.len()).map(|place| reach(lab, place))).await);
    let mut findings = Findings::new();
    let mut fit = Vec::new();
    for (index, host) in lab.file.hosts.iter().enumerate() {
        let name = host.login.to_string();
        let start = findings.len();
        findings.extend(
            reached[lab.places[index]]
                .iter()
                .map(|finding| (name.clone(), finding.clone())),
        );
        let look = async {
            let (mut own, epoch_ns) = on_host(lab, index, &STORES).await?;
            own.push((name.clone(), clock(lab, index, epoch_ns).await?));
            anyhow::Ok(own)
        };
        if lab.machine(index).is_connected().await {
            let lost = |error| {
                vec![(
                    name.clone(),
                    Finding::of("login", Level::Failure, Err(error)),
                )]
            };
            findings.extend(look.await.unwrap_or_else(lost));
        }
        fit.extend(
            findings[start..]
                .iter()
                .all(|(_, finding)| finding.level != Level::Failure)
                .then_some(index),
        );
    }
    if fit.first() == Some(&0) && fit.len() > 1 {
        findings.extend(survey::run(hosts, &fit).await);
    }
    let untried = (0..lab.file.hosts.len())
        .filter(|index| !fit.contains(index) || fit[0] != 0 || fit.len() == 1);
    let note = Finding::new(
        survey::CHECK,
        Level::Warning,
        "not tried; mend the failures first",
    );
    findings.extend(untried.map(|index| (lab.file.hosts[index].login.to_string(), note.clone())));
    findings
}
