//! The MySQL store, which is one InnoDB table in MariaDB. A batch is one query of several
//! statements.

use std::fmt::Write;
use std::path::Path;

use anyhow::{Context, Result};
use mysql::prelude::Queryable;
use mysql::{Conn, OptsBuilder};
use netlr_api::Key;

use super::engine::{Call, Driver, Engine};
use super::server::{Folder, REPLY_TIMEOUT, SOCKET, Server};

/// A batch is split into queries of about this size, to stay under the server's limit on a packet.
const QUERY_BYTES: usize = 1 << 20;

pub(super) static ENGINE: Engine = Engine {
    name: "MySQL",
    store: "mysql",
    programs: &["mariadbd"],
    packages: "the package `mariadb-server-core` (Debian, Ubuntu) or `mariadb-server` (Fedora)",
    key_bytes: 40,
    start,
};

/// Starts MariaDB. As in Redis, no write waits for the disk. Accounts are disabled, so the data
/// folder needs no initialisation.
fn start(folder: &Folder, mebibytes: u64) -> Result<(Server, Box<dyn Driver>)> {
    let data = format!("--datadir={}", folder.path.display());
    let socket = format!("--socket={SOCKET}");
    let pool = format!("--innodb-buffer-pool-size={}M", 2 * mebibytes + 32);
    let mut arguments = vec![
        "--no-defaults",
        &data,
        &socket,
        &pool,
        "--skip-networking",
        "--skip-grant-tables",
    ];
    arguments.extend([
        "--innodb-flush-log-at-trx-commit=0",
        "--innodb-log-file-size=32M",
    ]);
    arguments.extend(nix::unistd::geteuid().is_root().then_some("--user=root"));
    let connect = |socket: &Path| {
        Ok(Conn::new(
            OptsBuilder::new()
                .socket(socket.to_str())
                .user(Some("root"))
                .read_timeout(Some(REPLY_TIMEOUT)),
        )?)
    };
    let (server, mut connection) = ENGINE.serve(folder, &arguments, connect)?;
    connection.query_drop("CREATE DATABASE netlr")?;
    connection.select_db("netlr")?;
    connection.query_drop(
        "CREATE TABLE items (k INT UNSIGNED PRIMARY KEY, v MEDIUMBLOB NOT NULL) ENGINE = InnoDB",
    )?;
    Ok((server, Box::new(connection)))
}

/// Formats a key and its value as a row of SQL.
fn row(key: Key, value: &[u8]) -> String {
    let hex = value
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .filter_map(|digit| char::from_digit(digit.into(), 16));
    format!("({key}, x'{}')", hex.collect::<String>())
}

impl Driver for Conn {
    fn load(&mut self, items: &[(Key, Vec<u8>)]) -> Result<()> {
        let rows: Vec<String> = items.iter().map(|(key, value)| row(*key, value)).collect();
        Ok(self.query_drop(format!("INSERT INTO items VALUES {}", rows.join(",")))?)
    }

    fn call(&mut self, calls: &[Call]) -> Result<(Vec<Vec<u8>>, u64)> {
        let mut query = String::new();
        let mut values = Vec::new();
        let mut round_trips = 0;
        for (index, call) in calls.iter().enumerate() {
            match call {
                Call::Get(key) => write!(query, "SELECT v FROM items WHERE k = {key};")?,
                Call::Set(key, value) => write!(
                    query,
                    "INSERT INTO items VALUES {} ON DUPLICATE KEY UPDATE v = VALUES(v);",
                    row(*key, value)
                )?,
            }
            if query.len() >= QUERY_BYTES || index + 1 == calls.len() {
                let mut results = self.query_iter(std::mem::take(&mut query))?;
                while let Some(rows) = results.iter() {
                    for row in rows {
                        values.push(row?.take(0).context("a row has no value")?);
                    }
                }
                round_trips += 1;
            }
        }
        Ok((values, round_trips))
    }
}
