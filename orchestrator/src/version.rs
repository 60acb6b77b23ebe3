//! The version and the git commit that this binary was built from.

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
pub const COMMIT: &str = env!("NETLR_COMMIT");
