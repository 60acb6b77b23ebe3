//! BF Runtime, the gRPC interface of a Tofino's driver.
//!
//! The [`Client`] and the [`Server`] both use the types of `netlr_control`, and a [`Catalogue`]
//! turns names into ids.

mod catalogue;
mod client;
mod codec;
mod json;
mod proto;
mod server;
mod status;

pub use catalogue::Catalogue;
pub use client::{Client, ClientError};
pub use server::{Device, Server};

/// The TCP port on which a driver listens by default.
pub const USUAL_PORT: u16 = 50052;

/// The limit on a gRPC message, which is high because all entries of a large register come in one.
const MAX_MESSAGE_BYTES: usize = 256 << 20;
