//! Redis, with no persistence. A batch is one pipeline.

use anyhow::Result;
use netlr_api::Key;
use redis::{Client, Connection, ConnectionAddr, IntoConnectionInfo, Pipeline};

use super::server::{PATIENCE, SOCKET};
use super::{Call, Driver, Engine};

pub(super) static ENGINE: Engine = Engine {
    name: "Redis",
    store: "redis",
    programs: &["redis-server"],
    packages: "the package `redis-server` (Debian, Ubuntu) or `redis` (Fedora)",
    // With the two tables that it has while it grows.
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
        // It would refuse to start on some kernels, for a bug that only saving meets.
        let on_arm: &[&str] = if cfg!(target_arch = "aarch64") {
            &["--ignore-warnings", "ARM64-COW-BUG"]
        } else {
            &[]
        };
        ENGINE.serve(folder, &[&arguments, on_arm].concat(), |socket| {
            let connection =
                Client::open(ConnectionAddr::Unix(socket.into()).into_connection_info()?)?
                    .get_connection()?;
            connection.set_read_timeout(Some(PATIENCE))?;
            Ok(Box::new(connection) as Box<dyn Driver>)
        })
    },
};

impl Driver for Connection {
    fn load(&mut self, items: &[(Key, Vec<u8>)]) -> Result<()> {
        Ok(redis::cmd("MSET").arg(items).exec(self)?)
    }

    /// Each look-up moves a bucket to the larger table. Left to itself, Redis does that for a millisecond in every
    /// hundred, during the trial.
    fn settle(&mut self, keys: &[Key]) -> Result<()> {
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
