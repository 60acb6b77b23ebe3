//! MongoDB, with one collection. Reads that follow each other are one command, and so are writes.
//!
//! Its own driver would bring an asynchronous runtime and a connection pool to a packet thread, for the
//! one kind of message that is needed here.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bson::spec::BinarySubtype;
use bson::{Binary, Document, doc};
use netlr_protocols::Key;

use super::server::{Folder, PATIENCE, SOCKET, Server};
use super::{Call, Driver, Engine};

const OP_MSG: u32 = 2013;
/// A message's header, its flags, and the kind of its one section.
const PREAMBLE: usize = 21;
/// With values of the largest size, this many still fit a message.
const MOST_CALLS: usize = 48;

pub(super) static ENGINE: Engine = Engine {
    name: "MongoDB",
    store: "mongodb",
    programs: &["mongod"],
    packages: "MongoDB's own package, or `mongodb` from conda-forge",
    key_bytes: 120,
    start,
};

struct Connection(UnixStream);

/// It takes an address with a slash for a Unix socket. By default no write waits for the journal.
fn start(folder: &Folder, mebibytes: u64) -> Result<(Server, Box<dyn Driver>)> {
    let (socket, cache) = (format!("./{SOCKET}"), (0.25 + mebibytes as f64 / 512.0).to_string());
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
        let mut connection = Connection(UnixStream::connect(socket)?);
        connection.0.set_read_timeout(Some(PATIENCE))?;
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
        self.0.write_all(&[header.as_flattened(), &[0], &body].concat())?;

        self.0.read_exact(&mut [0; PREAMBLE])?;
        let reply = Document::from_reader(&self.0)?;
        ensure!(
            reply.get_f64("ok").is_ok_and(|ok| ok == 1.0) && !reply.contains_key("writeErrors"),
            "it answered {reply}"
        );
        Ok(reply)
    }

    fn find(&mut self, keys: &[i64]) -> Result<Vec<Vec<u8>>> {
        let reply =
            self.command(doc! {"find": "items", "filter": {"_id": {"$in": keys}}, "singleBatch": true})?;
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
            .map(|key| found.get(key).map(|value| value.to_vec()).context("it has lost a key"))
            .collect()
    }
}

impl Driver for Connection {
    fn load(&mut self, items: &[(Key, Vec<u8>)]) -> Result<()> {
        let items: Vec<Document> = items.iter().map(|(key, value)| item(*key, value)).collect();
        self.command(doc! {"insert": "items", "documents": items}).map(drop)
    }

    fn call(&mut self, calls: &[Call]) -> Result<(Vec<Vec<u8>>, u64)> {
        let (mut values, mut round_trips) = (Vec::new(), 0);
        let alike = calls.chunk_by(|a, b| matches!(a, Call::Get(_)) == matches!(b, Call::Get(_)));
        for run in alike.flat_map(|run| run.chunks(MOST_CALLS)) {
            let (mut keys, mut updates) = (Vec::new(), Vec::new());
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
