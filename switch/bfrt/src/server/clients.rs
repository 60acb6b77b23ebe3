//! Tracks the clients that have a notification stream open.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

use crate::proto::{
    Notification, RpcStatus, StreamRequest, StreamResponse, Subscribe, Subscriptions,
};

/// The limit on a client's unread notifications. Further ones are dropped.
const MAX_UNREAD: usize = 1 << 16;

type Reply = Result<StreamResponse, Status>;

#[derive(Clone, Default)]
pub(super) struct Clients(Arc<Mutex<HashMap<u32, Subscriber>>>);

struct Subscriber {
    stream: mpsc::Sender<Reply>,
    wants: Subscriptions,
    bound: bool,
    /// Whether the client has set the port table's notification attribute. Subscribing to ports is
    /// not enough.
    watches_ports: bool,
}

impl Clients {
    fn all(&self) -> MutexGuard<'_, HashMap<u32, Subscriber>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Serves one client's stream. The server's half ends when the client's half does, because
    /// Intel's client waits for that.
    pub fn stream(&self, mut requests: Streaming<StreamRequest>) -> ReceiverStream<Reply> {
        let (stream, replies) = mpsc::channel(MAX_UNREAD);
        let clients = self.clone();
        tokio::spawn(async move {
            let mut subscribed = None;
            while let Ok(Some(StreamRequest { client, subscribe })) = requests.message().await {
                let Some(subscribe) = subscribe.filter(|_| subscribed.is_none()) else {
                    continue;
                };
                let reply = clients.add(client, subscribe, &stream);
                subscribed = reply.is_ok().then_some(client);
                if stream.try_send(reply).is_err() || subscribed.is_none() {
                    break;
                }
            }
            clients.all().retain(|id, _| Some(*id) != subscribed);
        });
        ReceiverStream::new(replies)
    }

    fn add(&self, id: u32, subscribe: Subscribe, stream: &mpsc::Sender<Reply>) -> Reply {
        let mut all = self.all();
        if all.contains_key(&id) {
            return Err(Status::invalid_argument(format!(
                "another client has the id {id}; choose another"
            )));
        }
        let wants = subscribe.wants.clone().unwrap_or_default();
        all.insert(
            id,
            Subscriber {
                stream: stream.clone(),
                wants,
                bound: false,
                watches_ports: false,
            },
        );
        let accepted = Subscribe {
            status: Some(RpcStatus::default()),
            ..subscribe
        };
        Ok(StreamResponse {
            notification: Some(Notification::Subscribed(accepted)),
        })
    }

    pub fn bind(&self, id: u32) -> Result<(), Status> {
        let mut all = self.all();
        if let Some((other, _)) = all
            .iter()
            .find(|(other, client)| client.bound && **other != id)
        {
            return Err(Status::already_exists(format!(
                "client {other} is bound to the program"
            )));
        }
        let client = all
            .get_mut(&id)
            .ok_or_else(|| Status::failed_precondition("subscribe before you bind"))?;
        client.bound = true;
        Ok(())
    }

    pub fn is_bound(&self, id: u32) -> bool {
        self.all().get(&id).is_some_and(|client| client.bound)
    }

    /// Returns false if the client has not subscribed to ports.
    pub fn watch_ports(&self, id: u32, watches: bool) -> bool {
        match self.all().get_mut(&id) {
            Some(client) if client.wants.ports => {
                client.watches_ports = watches;
                true
            }
            _ => false,
        }
    }

    pub fn announce(&self, notification: &Notification) {
        for client in self.all().values().filter(|client| client.bound) {
            let wanted = match notification {
                Notification::Port(_) => client.watches_ports,
                _ => client.wants.digests,
            };
            if wanted {
                let _ = client.stream.try_send(Ok(StreamResponse {
                    notification: Some(notification.clone()),
                }));
            }
        }
    }
}
