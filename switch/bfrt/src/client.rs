//! A blocking BF Runtime client.

use std::net::SocketAddr;
use std::time::Duration;

use netlr_control::{ControlError, Entry, Request, port};
use tokio::runtime::{self, Runtime};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::client::Grpc;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::transport::{Channel, Endpoint};
use tonic::{Status, Streaming};
use tonic_prost::ProstCodec;

use crate::proto::{
    self, Attribute, Config, Configs, Empty, Enable, Entity, Flags, GetConfig, Item, Notification,
    ReadRequest, ReadResponse, SetConfig, StreamRequest, StreamResponse, Subscribe, Subscriptions,
    TableEntry, Update, WriteRequest,
};
use crate::{Catalogue, MAX_MESSAGE_BYTES, codec, status};

/// The time limit of each call. It is long because a driver takes seconds to clear a large
/// register.
const TIMEOUT: Duration = Duration::from_secs(60);
/// The most requests in one call, which keeps the error details of a failed batch small enough for
/// an HTTP/2 header.
const MAX_BATCH: usize = 64;

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("the switch refused a request: {0}")]
    Refused(#[from] ControlError),
    #[error("BF Runtime at {0}: {1}")]
    Broken(SocketAddr, String),
}

/// A connection to the driver of one device.
pub struct Client {
    connection: Connection,
    /// The client's id. A server refuses two clients with the same id.
    id: u32,
    program: String,
    catalogue: Catalogue,
    /// The two halves of the notification stream. Dropping the sender ends the subscription.
    subscription: Option<(mpsc::Sender<StreamRequest>, Streaming<StreamResponse>)>,
}

struct Connection {
    address: SocketAddr,
    grpc: Grpc<Channel>,
    runtime: Runtime,
}

impl Connection {
    fn open(address: SocketAddr) -> Result<Self, Box<dyn std::error::Error>> {
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let endpoint = Endpoint::from_shared(format!("http://{address}"))?.connect_timeout(TIMEOUT);
        let channel = runtime.block_on(endpoint.connect())?;
        Ok(Self {
            address,
            grpc: Grpc::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES),
            runtime,
        })
    }

    /// Runs an asynchronous call to its end, or until [`TIMEOUT`].
    fn run<T>(
        &mut self,
        call: impl AsyncFnOnce(&mut Grpc<Channel>) -> Result<T, Status>,
    ) -> Result<T, Status> {
        let call = async {
            self.grpc
                .ready()
                .await
                .map_err(|error| Status::unavailable(error.to_string()))?;
            call(&mut self.grpc).await
        };
        let late = |_| Status::deadline_exceeded(format!("no answer in {TIMEOUT:?}"));
        self.runtime
            .block_on(async { tokio::time::timeout(TIMEOUT, call).await.map_err(late)? })
    }

    fn call<Q, A>(&mut self, path: &'static str, request: Q) -> Result<A, Status>
    where
        Q: prost::Message + 'static,
        A: prost::Message + Default + 'static,
    {
        let request = tonic::Request::new(request);
        let path = PathAndQuery::from_static(path);
        self.run(async |grpc| {
            Ok(grpc
                .unary(request, path, ProstCodec::default())
                .await?
                .into_inner())
        })
    }

    fn broken(&self, status: &Status) -> ClientError {
        ClientError::Broken(
            self.address,
            format!("{} ({:?})", status.message(), status.code()),
        )
    }
}

impl Client {
    /// Connects to a device, and fails unless it runs `program`. The client does not bind to the
    /// program, so other clients can go on using it.
    pub fn connect(address: SocketAddr, program: &str) -> Result<Self, ClientError> {
        let broken = |cause: String| ClientError::Broken(address, cause);
        let mut connection = Connection::open(address).map_err(|error| {
            let root = std::iter::successors(Some(&*error), |error| error.source()).last();
            broken(format!("cannot connect: {}", root.unwrap_or(&*error)))
        })?;
        // A driver keeps only 24 bits of a client's id.
        let id = std::process::id() % (1 << 24);
        let configs = connection.call(
            proto::GET_CONFIG,
            GetConfig {
                device: 0,
                client: id,
            },
        );
        let Configs { programs, fixed } = configs.map_err(|status| connection.broken(&status))?;
        let Some(own) = programs.iter().find(|config| config.program == program) else {
            let others: Vec<&str> = programs
                .iter()
                .map(|config| config.program.as_str())
                .collect();
            return Err(broken(format!("it runs {others:?}, and not `{program}`")));
        };
        let catalogue = Catalogue::parse(&own.schema, &fixed.unwrap_or_default().schema)
            .map_err(|error| broken(format!("the device's schema is unreadable: {error}")))?;
        Ok(Self {
            connection,
            id,
            program: program.into(),
            catalogue,
            subscription: None,
        })
    }

    pub fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    /// Carries out the requests in order, and returns the entries that the reads find. When one
    /// request is refused, some of the later ones may have been carried out too.
    pub fn execute(&mut self, requests: &[Request]) -> Result<Vec<Entry>, ClientError> {
        let reads =
            |request: &Request| matches!(request, Request::Read(_) | Request::ReadDefault(_));
        let mut answers = Vec::new();
        // Within one batch, a driver carries out the multicast engine's writes last, so they get
        // batches of their own.
        let kind = |request: &Request| (reads(request), request.entry().table.starts_with("$pre."));
        for batch in requests
            .chunk_by(|a, b| kind(a) == kind(b))
            .flat_map(|run| run.chunks(MAX_BATCH))
        {
            let updates = batch
                .iter()
                .map(|request| self.encode(request))
                .collect::<Result<Vec<_>, _>>()?;
            let entities = if reads(&batch[0]) {
                let entities = updates.into_iter().filter_map(|update| update.entity);
                self.read(entities.collect())
            } else {
                self.write(updates).map(|()| Vec::new())
            };
            for entity in entities.map_err(|status| self.explain(&status, batch))? {
                if let Some(Item::Entry(entry)) = entity.item {
                    let table = self.catalogue.table_by_id(entry.table)?;
                    answers.push(codec::decode_answer(table, &entry)?);
                }
            }
        }
        Ok(answers)
    }

    fn encode(&self, request: &Request) -> Result<Update, ControlError> {
        let table = self.catalogue.table_by_name(&request.entry().table)?;
        let whole = codec::encode(table, request.entry())?;
        let bare = |is_default: bool| TableEntry {
            data: None,
            is_default,
            ..whole.clone()
        };
        // Without this flag a driver answers from a copy that may be stale.
        let flags = Some(Flags {
            from_hardware: table.is_in_hardware(),
            key_only: false,
        });
        let (kind, entry) = match request {
            Request::Read(_) => {
                // A read names the fields that it wants, and gives them no values.
                let mut data = whole.data.filter(|data| !data.fields.is_empty());
                for field in data.iter_mut().flat_map(|data| &mut data.fields) {
                    field.datum = None;
                }
                (
                    0,
                    TableEntry {
                        data,
                        old_flags: flags.clone(),
                        flags,
                        ..whole
                    },
                )
            }
            Request::ReadDefault(_) => (0, bare(true)),
            Request::Delete(_) => (proto::DELETE, bare(false)),
            Request::ResetDefault(_) => (proto::DELETE, bare(true)),
            Request::Insert(_) => (proto::INSERT, whole),
            Request::Modify(_) => (
                proto::MODIFY,
                TableEntry {
                    is_default: whole.key.is_none(),
                    ..whole
                },
            ),
        };
        Ok(Update {
            kind,
            entity: Some(Item::Entry(entry).into()),
        })
    }

    /// Turns a batch's failure into the refusal of one request, or else into a broken connection.
    fn explain(&self, status: &Status, batch: &[Request]) -> ClientError {
        match status::first_refusal(status) {
            Some((place, kind, cause)) if let Some(request) = batch.get(place) => {
                let table = request.entry().table.clone();
                let cause = cause.trim_start_matches(&format!("`{table}`: ")).into();
                ControlError { table, kind, cause }.into()
            }
            _ => self.connection.broken(status),
        }
    }

    fn write(&mut self, updates: Vec<Update>) -> Result<(), Status> {
        let request = WriteRequest {
            target: Some(proto::WHOLE_DEVICE),
            client: self.id,
            updates,
            atomicity: proto::CONTINUE_ON_ERROR,
            program: self.program.clone(),
        };
        self.connection
            .call(proto::WRITE, request)
            .map(|Empty {}| ())
    }

    fn read(&mut self, entities: Vec<Entity>) -> Result<Vec<Entity>, Status> {
        let target = Some(proto::WHOLE_DEVICE);
        let program = self.program.clone();
        let request = tonic::Request::new(ReadRequest {
            target,
            client: self.id,
            entities,
            program,
        });
        self.connection.run(async |grpc| {
            let path = PathAndQuery::from_static(proto::READ);
            let mut stream = grpc
                .server_streaming(request, path, ProstCodec::default())
                .await?
                .into_inner();
            let mut found = Vec::new();
            while let Some(ReadResponse { entities }) = stream.message().await? {
                found.extend(entities);
            }
            Ok(found)
        })
    }

    /// Subscribes to notifications of ports that go up or down. A driver notifies only a client
    /// that is bound to the program, so this client binds, and no other can until it is dropped.
    pub fn watch_ports(&mut self) -> Result<(), ClientError> {
        self.subscribe()
            .map_err(|status| self.connection.broken(&status))?;
        self.notify_of_ports(true)
    }

    /// Turns port notifications off. Without this, a driver would go on trying to notify a client
    /// that has gone.
    pub fn stop_watching_ports(&mut self) -> Result<(), ClientError> {
        self.notify_of_ports(false)
    }

    fn notify_of_ports(&mut self, enable: bool) -> Result<(), ClientError> {
        let attribute = Attribute {
            table: self.catalogue.table_by_name(port::TABLE)?.id,
            notify_of_ports: Some(Enable { enable }),
        };
        let update = Update {
            kind: proto::INSERT,
            entity: Some(Item::Attribute(attribute).into()),
        };
        self.write(vec![update])
            .map_err(|status| self.connection.broken(&status))
    }

    fn subscribe(&mut self) -> Result<(), Status> {
        let client = self.id;
        let (sender, requests) = mpsc::channel(1);
        let subscribe = Subscribe {
            wants: Some(Subscriptions {
                digests: false,
                ports: true,
            }),
            ..Subscribe::default()
        };
        let notification = self.connection.run(async |grpc| {
            // The request is queued before the call, because a driver sends no response headers
            // until it has a message to send.
            let _ = sender
                .send(StreamRequest {
                    client,
                    subscribe: Some(subscribe),
                })
                .await;
            let request = tonic::Request::new(ReceiverStream::new(requests));
            let path = PathAndQuery::from_static(proto::STREAM);
            let mut notification = grpc
                .streaming(request, path, ProstCodec::default())
                .await?
                .into_inner();
            match notification.message().await? {
                Some(StreamResponse {
                    notification: Some(Notification::Subscribed(Subscribe { status, .. })),
                }) if status.as_ref().is_none_or(|status| status.code == 0) => Ok(notification),
                _ => Err(Status::unknown("the device did not accept a subscription")),
            }
        })?;
        self.subscription = Some((sender, notification));
        let programs = vec![Config {
            program: self.program.clone(),
            schema: Vec::new(),
        }];
        let bind = SetConfig {
            device: 0,
            client,
            action: proto::BIND,
            programs,
        };
        self.connection
            .call(proto::SET_CONFIG, bind)
            .map(|Empty {}| ())
    }

    /// Waits up to `timeout` for a port to change, and returns its number and whether it is up.
    /// Unless [`Self::watch_ports`] was called, this only waits.
    pub fn port_change(&mut self, timeout: Duration) -> Result<Option<(u16, bool)>, ClientError> {
        let next = async {
            match &mut self.subscription {
                Some((_, notification)) => notification.message().await,
                None => std::future::pending().await,
            }
        };
        let runtime = &self.connection.runtime;
        let received = runtime.block_on(async { tokio::time::timeout(timeout, next).await });
        match received {
            Ok(Ok(Some(StreamResponse {
                notification: Some(Notification::Port(change)),
            }))) => {
                let table = self.catalogue.table_by_name(port::TABLE)?;
                let entry = codec::decode_answer(table, &change.port.unwrap_or_default())?;
                Ok(entry
                    .exact_key(port::NUMBER)
                    .map(|port| (port as u16, change.up)))
            }
            Ok(Ok(Some(_))) | Err(_) => Ok(None),
            Ok(Ok(None)) => Err(self
                .connection
                .broken(&Status::unavailable("the device ended the subscription"))),
            Ok(Err(status)) => Err(self.connection.broken(&status)),
        }
    }
}
