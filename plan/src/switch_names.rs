//! The names by which files refer to switches, such as `switch-0`.

use netlr_api::SwitchId;

pub fn switch_name(switch: SwitchId) -> String {
    format!("switch-{switch}")
}

/// Returns the switch that `name` refers to, or `None` if it is not a switch's name.
pub(crate) fn parse_switch_name(name: &str) -> Option<SwitchId> {
    name.to_lowercase().strip_prefix("switch-")?.parse().ok()
}
