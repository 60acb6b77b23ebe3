//! The MongoDB store, which uses one collection. Consecutive reads are one command, and so are
//! consecutive writes.
//!
//! This file speaks the wire protocol itself, because it needs only one kind of message. The
//! official driver would bring an asynchronous runtime and a connection pool into the packet
//! thread.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bson::spec::BinarySubtype;
use bson::{Binary, Document, doc};
use netlr_api::Key;

use super::engine::{Call, Driver, Engine};
use super::server::{Folder, REPLY_TIMEOUT, SOCKET, Server};

const OP_MSG: u32 = 2013;
/// The bytes before a message's document: its header, its flags, and the kind of its only section.
const PREAMBLE: usize = 21;
/// The most calls in one command. A reply's first batch has at most 101 documents.
const MAX_CALLS: usize = 48;
/// The most bytes of values in one command or reply. MongoDB's limit for either is 16 MiB.
const MAX_BYTES: usize = 15 << 20;

pub(super) static ENGINE: Engine = Engine {
    name: "MongoDB",
    store: "mongodb",
    programs: &["mongod"],
    packages: "MongoDB's own package, or `mongodb` from conda-forge",
    key_bytes: 120,
    start,
};

struct Connection {
    socket: UnixStream,
    /// The length of the largest value stored so far, which limits how many fit a batch.
    largest_value: usize,
}

/// Starts `mongod`, which treats an address with a slash as a Unix socket. By default no write
/// waits for the journal.
fn start(folder: &Folder, mebibytes: u64) -> Result<(Server, Box<dyn Driver>)> {
    let socket = format!("./{SOCKET}");
    let cache = (0.25 + mebibytes as f64 / 512.0).to_string();
    let arguments = [
        "--dbpath",
        ".",
        "--bind_ip",
        &socket,
        "--nounixsocket",
        "--quiet",
        "--wiredTigerCacheSizeGB",
        &cache,
    ];
    ENGINE.serve(folder, &arguments, |socket: &Path| {
        let mut connection = Connection {
            socket: UnixStream::connect(socket)?,
            largest_value: 0,
        };
        connection.socket.set_read_timeout(Some(REPLY_TIMEOUT))?;
        connection.command(doc! {"ping": 1})?;
        Ok(Box::new(connection) as Box<dyn Driver>)
    })
}

fn item(key: Key, value: &[u8]) -> Document {
    doc! {"_id": i64::from(key), "v": Binary { subtype: BinarySubtype::Generic, bytes: value.to_vec() }}
}

impl Connection {
    fn command(&mut self, mut command: Document) -> Result<Document> {
        command.insert("$db", "netlr");
        let body = command.to_vec()?;
        let header = [(PREAMBLE + body.len()) as u32, 0, 0, OP_MSG, 0].map(u32::to_le_bytes);
        self.socket
            .write_all(&[header.as_flattened(), &[0], &body].concat())?;

        self.socket.read_exact(&mut [0; PREAMBLE])?;
        let reply = Document::from_reader(&self.socket)?;
        ensure!(
            reply.get_f64("ok").is_ok_and(|ok| ok == 1.0) && !reply.contains_key("writeErrors"),
            "MongoDB answered {reply}"
        );
        Ok(reply)
    }

    fn find(&mut self, keys: &[i64]) -> Result<Vec<Vec<u8>>> {
        let reply = self.command(
            doc! {"find": "items", "filter": {"_id": {"$in": keys}}, "singleBatch": true},
        )?;
        let mut found = HashMap::new();
        for item in reply
            .get_document("cursor")?
            .get_array("firstBatch")?
            .iter()
            .filter_map(|item| item.as_document())
        {
            found.insert(item.get_i64("_id")?, item.get_binary_generic("v")?);
        }
        keys.iter()
            .map(|key| {
                found
                    .get(key)
                    .map(|value| value.to_vec())
                    .context("MongoDB did not return a key that was stored")
            })
            .collect()
    }
}

impl Driver for Connection {
    fn load(&mut self, items: &[(Key, Vec<u8>)]) -> Result<()> {
        self.largest_value = items
            .iter()
            .map(|(_, value)| value.len())
            .fold(self.largest_value, usize::max);
        let items: Vec<Document> = items.iter().map(|(key, value)| item(*key, value)).collect();
        self.command(doc! {"insert": "items", "documents": items})
            .map(drop)
    }

    fn call(&mut self, calls: &[Call]) -> Result<(Vec<Vec<u8>>, u64)> {
        for call in calls {
            if let Call::Set(_, value) = call {
                self.largest_value = self.largest_value.max(value.len());
            }
        }
        let batch = (MAX_BYTES / self.largest_value.max(1)).clamp(1, MAX_CALLS);
        let mut values = Vec::new();
        let mut round_trips = 0;
        let same_kind =
            calls.chunk_by(|a, b| matches!(a, Call::Get(_)) == matches!(b, Call::Get(_)));
        for run in same_kind.flat_map(|run| run.chunks(batch)) {
            let mut keys = Vec::new();
            let mut updates = Vec::new();
            for call in run {
                match call {
                    Call::Get(key) => keys.push(i64::from(*key)),
                    Call::Set(key, value) => updates
                        .push(doc! {"q": {"_id": i64::from(*key)}, "u": item(*key, value), "upsert": true}),
                }
            }
            if keys.is_empty() {
                self.command(doc! {"update": "items", "updates": updates})?;
            } else {
                values.extend(self.find(&keys)?);
            }
            round_trips += 1;
        }
        Ok((values, round_trips))
    }
}
