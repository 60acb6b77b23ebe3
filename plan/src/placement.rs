//! Assigns the roles of a trial to the hosts of a testbed file.

use netlr_api::driver::Role;

use crate::testbed::TestbedFile;
use crate::{Network, PlanError, Settings};

impl TestbedFile {
    /// Returns each role with the index of its host, in the order of node ids. The roles are spread
    /// evenly over the hosts.
    pub fn place(&self, settings: &Settings) -> Result<Vec<(Role, usize)>, PlanError> {
        let error = |cause: String| PlanError::new(&self.name, cause);
        if self.sde.is_some() {
            check_runs_on_tofino(settings).map_err(error)?;
        }
        let mut placed = vec![(Role::Switch, 0)];
        let mut used = vec![0; self.hosts.len()];
        for role in settings.hosts() {
            let Some(index) = self.choose_host(role, settings, &used) else {
                let other_fix = if self.sde.is_some() {
                    ""
                } else {
                    ", or raise `slots`"
                };
                return Err(error(format!(
                    "no host has room for {role} of {} replicas and {} clients; add a host with that role{other_fix}",
                    settings.replica_hosts(),
                    settings.clients,
                )));
            };
            used[index] += 1;
            let host = &self.hosts[index];
            if !host.cpus.is_empty() && host.cpus.len() < used[index] {
                let login = &host.login;
                return Err(error(format!(
                    "{login} has more roles than `cpus`; add one, or set `slots`"
                )));
            }
            placed.push((role, index));
        }
        Ok(placed)
    }

    /// Returns the least used host that has a free slot for `role`. `used` counts each host's roles.
    fn choose_host(&self, role: Role, settings: &Settings, used: &[usize]) -> Option<usize> {
        // A replica must not take a slot that the clients will need.
        let has_spare_slots = self.free_client_slots(used) > settings.clients.into();
        let is_suitable = |index: &usize| {
            let host = &self.hosts[*index];
            let runs_role = match role {
                Role::Client(_) => host.runs_clients,
                // A gateway is placed as a replica is.
                _ => host.runs_replicas && (has_spare_slots || !host.runs_clients),
            };
            runs_role && used[*index] < host.slots
        };
        let suitable = (0..self.hosts.len()).filter(is_suitable);
        suitable.min_by_key(|&index| {
            let host = &self.hosts[index];
            let runs_both = host.runs_clients && host.runs_replicas;
            (used[index], runs_both)
        })
    }

    fn free_client_slots(&self, used: &[usize]) -> usize {
        let mut free = 0usize;
        for (host, used) in self.hosts.iter().zip(used) {
            if host.runs_clients {
                free = free.saturating_add(host.slots - used);
            }
        }
        free
    }
}

/// Refuses settings that only a software switch can run.
fn check_runs_on_tofino(settings: &Settings) -> Result<(), String> {
    if settings.network != Network::default() {
        return Err("a Tofino's links are real; remove `network` from the experiment".into());
    }
    if settings.switches() > 1 || settings.replica_hosts() == 0 {
        let cause = "a testbed file describes one Tofino, so a chain or racks need `kind: software`, `local` or `sim`";
        return Err(cause.into());
    }
    if settings.limits_bandwidth() || settings.limits_switches() {
        let cause = "a Tofino and its links are real; remove their capacity and bandwidth from the experiment";
        return Err(cause.into());
    }
    if !settings.protocol().switch.rewrites_destination {
        let cause = "needs raw sockets on real links, so it runs only with a software switch";
        return Err(format!("`{}` {cause}", settings.protocol));
    }
    Ok(())
}
