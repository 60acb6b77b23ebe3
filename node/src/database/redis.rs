//! The Redis store, with persistence off. A batch is one pipeline.

use anyhow::Result;
use netlr_api::Key;
use redis::{Client, Connection, ConnectionAddr, IntoConnectionInfo, Pipeline};

use super::engine::{Call, Driver, Engine};
use super::server::{REPLY_TIMEOUT, SOCKET};

pub(super) static ENGINE: Engine = Engine {
    name: "Redis",
    store: "redis",
    programs: &["redis-server"],
    packages: "the package `redis-server` (Debian, Ubuntu) or `redis` (Fedora)",
    // This includes the two hash tables that Redis has while it rehashes.
    key_bytes: 120,
    start: |folder, _| {
        let arguments = [
            "--port",
            "0",
            "--save",
            "",
            "--appendonly",
            "no",
            "--unixsocketperm",
            "700",
            "--unixsocket",
            SOCKET,
        ];
        // Redis would refuse to start on some ARM kernels, because of a bug that only affects
        // saving.
        let on_arm: &[&str] = if cfg!(target_arch = "aarch64") {
            &["--ignore-warnings", "ARM64-COW-BUG"]
        } else {
            &[]
        };
        ENGINE.serve(folder, &[&arguments, on_arm].concat(), |socket| {
            let connection =
                Client::open(ConnectionAddr::Unix(socket.into()).into_connection_info()?)?
                    .get_connection()?;
            connection.set_read_timeout(Some(REPLY_TIMEOUT))?;
            Ok(Box::new(connection) as Box<dyn Driver>)
        })
    },
};

impl Driver for Connection {
    fn load(&mut self, items: &[(Key, Vec<u8>)]) -> Result<()> {
        Ok(redis::cmd("MSET").arg(items).exec(self)?)
    }

    /// Finishes the rehashing, because each look-up moves one bucket to the larger table. Otherwise
    /// Redis would rehash during the trial, for one millisecond in every hundred.
    fn warm_up(&mut self, keys: &[Key]) -> Result<()> {
        Ok(redis::cmd("EXISTS").arg(keys).exec(self)?)
    }

    fn call(&mut self, calls: &[Call]) -> Result<(Vec<Vec<u8>>, u64)> {
        let mut pipeline = Pipeline::new();
        for call in calls {
            match call {
                Call::Get(key) => pipeline.cmd("GET").arg(key),
                Call::Set(key, value) => pipeline.cmd("SET").arg(key).arg(value).ignore(),
            };
        }
        Ok((pipeline.query(self)?, 1))
    }
}
