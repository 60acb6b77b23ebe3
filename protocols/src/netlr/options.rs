//! NetLR's options. Each is on by default, and turns off one mechanism to show what it does.

use netlr_api::ProtocolOption;

/// With this off, a write that a newer one overtakes is never answered, as in the paper.
pub(super) const ACK_OVERTAKEN: ProtocolOption = ProtocolOption::flag("ack_overtaken");
/// With this off, a write that never commits holds its slot until its key is written again.
pub(super) const FREE_SLOTS: ProtocolOption = ProtocolOption::flag("free_slots");
/// With this off, the switch goes on using a replica that has failed.
pub(crate) const FAULT_ADAPTATION: ProtocolOption = ProtocolOption::flag("fault_adaptation");
