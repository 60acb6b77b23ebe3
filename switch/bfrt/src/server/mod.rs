//! A server for one device and one program, on a thread of its own.

mod clients;
#[cfg(test)]
mod fuzz;
mod tables;

use std::convert::Infallible;
use std::future::ready;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::{io, thread};

use netlr_control::{ControlError, Digest, Entry, Request, port};
use tokio::runtime;
use tokio::sync::oneshot;
use tonic::body::Body;
use tonic::codegen::http;
use tonic::server::Grpc;
use tonic::transport::server::TcpIncoming;
use tonic::{Response, Status};
use tonic_prost::ProstCodec;
use tower::service_fn;

use crate::proto::{
    self, Config, Configs, Data, DataField, Datum, Digests, Empty, FixedConfig, GetConfig,
    Notification, PortChange, SetConfig,
};
use crate::{Catalogue, MAX_MESSAGE_BYTES, codec};
use clients::Clients;

/// A function that carries out the server's requests.
pub trait Device: Fn(&Request) -> Result<Vec<Entry>, ControlError> + Send + Sync + 'static {}

impl<F: Fn(&Request) -> Result<Vec<Entry>, ControlError> + Send + Sync + 'static> Device for F {}

/// A BF Runtime server, which serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    service: Arc<Service>,
    _stop: oneshot::Sender<()>,
}

struct Service {
    program: String,
    catalogue: Catalogue,
    device: Box<dyn Device>,
    clients: Clients,
}

impl Server {
    pub fn start(
        address: SocketAddr,
        program: &str,
        catalogue: Catalogue,
        device: impl Device,
    ) -> io::Result<Self> {
        let program = program.into();
        let device = Box::new(device);
        let clients = Clients::default();
        let service = Arc::new(Service {
            program,
            catalogue,
            device,
            clients,
        });
        let listener = TcpListener::bind(address)?;
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let address = listener.local_addr()?;
        let (stop, stopped) = oneshot::channel();
        let shared = service.clone();
        listener.set_nonblocking(true)?;
        let incoming = {
            let _context = runtime.enter();
            TcpIncoming::from(tokio::net::TcpListener::from_std(listener)?).with_nodelay(Some(true))
        };
        thread::spawn(move || {
            let route =
                service_fn(move |request: http::Request<Body>| shared.clone().route(request));
            runtime.spawn(tonic::transport::Server::builder().serve_with_incoming(route, incoming));
            let _ = runtime.block_on(stopped);
        });
        Ok(Self {
            address,
            service,
            _stop: stop,
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Notifies the clients that watch ports that a port has gone up or down.
    pub fn announce_port(&self, number: u16, up: bool) {
        let entry = Entry::new(port::TABLE).exact(port::NUMBER, number);
        let table = self.service.catalogue.table_by_name(port::TABLE);
        let port = table.and_then(|table| codec::encode(table, &entry)).ok();
        self.service
            .clients
            .announce(&Notification::Port(PortChange { port, up }));
    }

    /// Sends a digest to the clients that have subscribed to digests.
    pub fn announce_digest(&self, digest: &Digest) {
        let filters = &self.service.catalogue.program.learn_filters;
        let Some(filter) = filters.get(digest.index) else {
            return;
        };
        let fields = filter
            .fields
            .iter()
            .zip(&digest.values)
            .map(|(field, value)| DataField {
                id: field.id,
                datum: codec::to_bytes(field, *value).ok().map(Datum::Bytes),
            });
        let data = vec![Data {
            action: 0,
            fields: fields.collect(),
        }];
        let target = Some(proto::WHOLE_DEVICE);
        self.service
            .clients
            .announce(&Notification::Digests(Digests {
                digest: filter.id,
                data,
                target,
            }));
    }
}

fn grpc<A, Q>() -> Grpc<ProstCodec<A, Q>>
where
    A: prost::Message + 'static,
    Q: prost::Message + Default + 'static,
{
    Grpc::new(ProstCodec::default()).max_decoding_message_size(MAX_MESSAGE_BYTES)
}

/// Wraps a function as a gRPC method. A device never waits, so no method needs to be async.
fn method<Q, A>(
    service: Arc<Service>,
    answer: fn(&Arc<Service>, Q) -> Result<A, Status>,
) -> impl tower::Service<
    tonic::Request<Q>,
    Response = Response<A>,
    Error = Status,
    Future = std::future::Ready<Result<Response<A>, Status>>,
> {
    service_fn(move |request: tonic::Request<Q>| {
        ready(answer(&service, request.into_inner()).map(Response::new))
    })
}

impl Service {
    async fn route(
        self: Arc<Self>,
        request: http::Request<Body>,
    ) -> Result<http::Response<Body>, Infallible> {
        Ok(match request.uri().path() {
            proto::WRITE => {
                let write = method(self, |service, request| service.write(request));
                grpc().unary(write, request).await
            }
            proto::READ => {
                let read = method(self, |service, request| service.read(request));
                grpc().server_streaming(read, request).await
            }
            proto::GET_CONFIG => {
                let configs = method(self, |service, request| service.configs(&request));
                grpc().unary(configs, request).await
            }
            proto::SET_CONFIG => {
                let bind = method(self, |service, request| service.bind(&request));
                grpc().unary(bind, request).await
            }
            proto::STREAM => {
                let stream = method(self, |service, requests| {
                    Ok(service.clients.stream(requests))
                });
                grpc().streaming(stream, request).await
            }
            path => Status::unimplemented(format!("there is no method {path}")).into_http(),
        })
    }

    fn check_device(device: u32) -> Result<(), Status> {
        if device == 0 {
            Ok(())
        } else {
            Err(Status::not_found(format!(
                "there is only device 0, not {device}"
            )))
        }
    }

    fn check_program(&self, name: &str) -> Result<(), Status> {
        if name == self.program {
            return Ok(());
        }
        Err(Status::not_found(format!(
            "the switch runs `{}`, not `{name}`",
            self.program
        )))
    }

    fn configs(&self, request: &GetConfig) -> Result<Configs, Status> {
        Self::check_device(request.device)?;
        let json =
            |info| serde_json::to_vec(info).map_err(|error| Status::internal(error.to_string()));
        Ok(Configs {
            programs: vec![Config {
                program: self.program.clone(),
                schema: json(&self.catalogue.program)?,
            }],
            fixed: Some(FixedConfig {
                schema: json(&self.catalogue.fixed)?,
            }),
        })
    }

    fn bind(&self, request: &SetConfig) -> Result<Empty, Status> {
        Self::check_device(request.device)?;
        if request.action != proto::BIND {
            return Err(Status::unimplemented(
                "the software switch loads no program this way; restart it with another",
            ));
        }
        self.check_program(
            request
                .programs
                .first()
                .map_or("", |config| &config.program),
        )?;
        self.clients.bind(request.client).map(|()| Empty {})
    }
}
