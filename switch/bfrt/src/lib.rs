//! BF Runtime, the gRPC interface of a Tofino's driver.
//!
//! Both ends speak in the terms of `netlr_control`, and a [`Catalogue`] turns names into ids.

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

/// Where a driver listens.
pub const USUAL_PORT: u16 = 50052;

/// All entries of a large register are one message.
const MAX_MESSAGE_BYTES: usize = 256 << 20;
