//! The survey: a check that each pair of hosts can reach each other through the switch.

use anyhow::Result;
use futures_util::future::try_join_all;
use netlr_api::NodeId;
use netlr_api::driver::Counters;
use netlr_model::Setup;
use netlr_node::inspect::{Finding, Level};
use netlr_node::survey::{CUT_OFF, counter};
use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_protocols::UNREPLICATED;

use super::findings::Findings;
use super::group::AgentGroup;
use super::hosts::Hosts;
use crate::programs::Programs;
use crate::registry;

pub const CHECK: &str = "data path";

/// Makes the hosts send to each other, and returns the counters of what each node received, by its
/// id.
async fn exchange_packets(hosts: &Hosts, among: &[usize]) -> Result<Vec<Counters>> {
    // The unreplicated protocol's P4 program only forwards packets.
    let text = format!("{{protocol: {}, load.rate: 1}}", UNREPLICATED.name);
    let document = Document::parse("the survey", &text)?;
    let mut experiment = Experiment::plan(
        &document,
        &Overrides::default(),
        Clock::Real,
        registry::protocols(),
    )?;
    let mut settings = experiment.trials.remove(0).settings;
    settings.clients = among.len() as u16 - 2;
    let programs = Programs::compile([&settings])?;
    let setup = Setup::new(settings, 0);
    let cluster = setup.cluster();
    let placements = hosts.placements_at(
        cluster
            .nodes()
            .map(|node| cluster.role(node))
            .zip(among.iter().copied()),
    );
    let mut group = AgentGroup::launch(
        hosts,
        placements,
        &setup,
        &programs.of(&setup.settings),
        None,
        true,
    )
    .await?;
    group.start(hosts).await?;
    let (switch, others) = group.handles.split_at_mut(1);
    let mut heard = vec![Counters::new()];
    heard.extend(try_join_all(others.iter_mut().map(|handle| handle.receive_counters())).await?);
    switch[0].stop().await?;
    group.close().await;
    Ok(heard)
}

/// Surveys the hosts whose indices are in `among`. The first is the switch's.
pub async fn run(hosts: &Hosts, among: &[usize]) -> Findings {
    let name = |node: usize| hosts.name(among[node]);
    let heard = match exchange_packets(hosts, among).await {
        Ok(heard) => heard,
        Err(error) => return vec![(name(0), Finding::of(CHECK, Level::Failure, Err(error)))],
    };
    let is_cut_off = |node: usize| heard[node].get(CUT_OFF) == Some(&1);
    let fix = match hosts.tofino() {
        Some(_) => "check its `port`, its `mac` and its firewall",
        None => {
            "check its `address`, and let UDP from any port through its firewall and the switch's"
        }
    };
    let finding_for = |node: usize| {
        // Returns the peers whose small, or full-sized, packets did not reach `node`.
        let unheard = |is_full: bool| {
            // Behind a Tofino, a kernel drops packets that come from one of its own addresses.
            let is_reachable = |peer: usize| hosts.tofino().is_none() || name(peer) != name(node);
            let peers = (1..among.len())
                .filter(|peer| *peer != node && is_reachable(*peer) && !is_cut_off(*peer));
            let silent = peers
                .filter(|peer| !heard[node].contains_key(&counter(NodeId(*peer as u16), is_full)));
            let names = silent.map(name).collect::<Vec<_>>().join(", ");
            if names.is_empty() { None } else { Some(names) }
        };
        let failure = match (unheard(false), unheard(true)) {
            _ if is_cut_off(node) => format!("the switch does not answer its UDP; {fix}"),
            (Some(peers), _) => format!("nothing arrives from {peers}; {fix}"),
            (_, Some(peers)) => format!(
                "small packets arrive from {peers}, and full ones do not; give every interface on the way an MTU of 1500"
            ),
            _ => {
                return Finding::new(
                    CHECK,
                    Level::Ok,
                    "small and full packets pass through the switch",
                );
            }
        };
        Finding::new(CHECK, Level::Failure, failure)
    };
    (1..among.len())
        .map(|node| (name(node), finding_for(node)))
        .collect()
}
