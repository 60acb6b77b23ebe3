//! Redis, with no persistence. A batch is one pipeline.

use anyhow::Result;
use netlr_protocols::Key;
use redis::{Client, Connection, ConnectionAddr, IntoConnectionInfo, Pipeline};

use super::server::{PATIENCE, SOCKET};
use super::{Call, Driver, Engine};

pub(super) static ENGINE: Engine = Engine {
    name: "Redis",
    store: "redis",
    programs: &["redis-server"],
    packages: "the package `redis-server` (Debian, Ubuntu) or `redis` (Fedora)",
    key_bytes: 80,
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
        ENGINE.serve(folder, &arguments, |socket| {
            let connection = Client::open(ConnectionAddr::Unix(socket.into()).into_connection_info()?)?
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
