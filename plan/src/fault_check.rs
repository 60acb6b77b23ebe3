//! Checks that each fault of a trial can take effect. One that cannot is a mistake in the file.

use netlr_api::Nanos;

use crate::faults::{Action, Fault};
use crate::settings::Settings;
use crate::topology::valid_switches_hint;

/// Replays the faults in order, and refuses the first that would do nothing.
pub(crate) fn check(settings: &Settings) -> Result<(), String> {
    let mut replicas = vec![ReplicaState::default(); settings.replica_hosts().into()];
    let mut switches_up_at = vec![0; settings.switches().into()];
    for fault in &settings.faults {
        apply(fault, settings, &mut replicas, &mut switches_up_at)
            .map_err(|cause| format!("`{fault}` {cause}"))?;
    }
    Ok(())
}

fn apply(
    fault: &Fault,
    settings: &Settings,
    replicas: &mut [ReplicaState],
    switches_up_at: &mut [Nanos],
) -> Result<(), String> {
    if fault.at_ns >= settings.load.duration_ns {
        return Err("is not before the end of `load.duration`".into());
    }
    if let Some(index) = fault.action.replica() {
        return match replicas.get_mut(usize::from(index)) {
            Some(replica) => replica.apply(fault.action).map_err(String::from),
            None if settings.replica_hosts() == 0 => Err(format!(
                "names no host; the replicas of `{}` are switches, so write `kill: switch-1`",
                settings.protocol
            )),
            None => Err(format!(
                "names no replica; the last is `replica-{}`",
                settings.replicas - 1
            )),
        };
    }
    let switch = fault.action.switch().unwrap_or_default();
    match switches_up_at.get_mut(usize::from(switch)) {
        Some(up_at) => apply_to_switch(fault, up_at).map_err(String::from),
        None => Err(format!(
            "names no switch; {}",
            valid_switches_hint(settings)
        )),
    }
}

/// `up_at` is the time at which the switch is up again, or `Nanos::MAX` while it is killed.
fn apply_to_switch(fault: &Fault, up_at: &mut Nanos) -> Result<(), &'static str> {
    if let Action::RestartSwitch(_) = fault.action {
        if *up_at != Nanos::MAX {
            return Err("needs an earlier `kill`");
        }
    } else if fault.at_ns < *up_at {
        return Err("comes while the switch is still down");
    }
    *up_at = match fault.action {
        Action::KillSwitch(_) => Nanos::MAX,
        _ => fault.end_ns(),
    };
    Ok(())
}

#[derive(Clone, Default)]
struct ReplicaState {
    port_down: bool,
    killed: bool,
    paused: bool,
}

impl ReplicaState {
    fn apply(&mut self, action: Action) -> Result<(), &'static str> {
        match action {
            Action::PortDown(_) if self.port_down => return Err("finds the port down already"),
            Action::PortUp(_) if !self.port_down => return Err("needs an earlier `port_down`"),
            Action::Kill(_) | Action::Pause(_) if self.killed => {
                return Err("finds it dead; `restart` it first");
            }
            Action::Pause(_) if self.paused => return Err("finds it paused already"),
            Action::Resume(_) if !self.paused => return Err("needs an earlier `pause`"),
            Action::PortDown(_) | Action::PortUp(_) => self.port_down = !self.port_down,
            Action::Pause(_) | Action::Resume(_) => self.paused = !self.paused,
            Action::Kill(_) | Action::Restart(_) => {
                self.killed = matches!(action, Action::Kill(_));
                self.paused = false;
            }
            Action::SwitchDown(_) | Action::KillSwitch(_) | Action::RestartSwitch(_) => {}
        }
        Ok(())
    }
}
