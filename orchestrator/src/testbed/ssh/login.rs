//! Connects and logs in, through jump hosts if there are any. These calls block.

use std::collections::HashMap;
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Stdio;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use ssh2::{MethodType, Session};

use super::channel::Opened;
use super::connection::{ChannelKind, Connection, Refused};
use super::host_key::KnownKeys;
use super::identity::authenticate;
use super::target::{Route, Target};

const ALGORITHM_LISTS: [&str; 4] = ["ciphers", "macs", "kexalgorithms", "hostkeyalgorithms"];

/// The outcome of the last login to a host, if there has been one.
type LastLogin = Option<Result<Connection, FailedLogin>>;

#[derive(Clone)]
struct FailedLogin {
    at: Instant,
    cause: String,
}

/// Keeps one connection for each host, including jump hosts.
#[derive(Default)]
pub struct Pool(Mutex<HashMap<String, Arc<Mutex<LastLogin>>>>);

impl Pool {
    fn last(&self, target: &Target) -> Arc<Mutex<LastLogin>> {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .entry(target.to_string())
            .or_default()
            .clone()
    }

    /// Drops the connection to a host that has gone silent, since the connection may never report
    /// that.
    pub fn forget(&self, target: &Target) {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .remove(&target.to_string());
    }

    /// Opens a channel to `target`, and logs in first if there is no working connection.
    pub fn open(&self, target: &Target, kind: &ChannelKind) -> Result<Opened> {
        let last = self.last(target);
        let asked = Instant::now();
        let lock = || last.lock().unwrap_or_else(PoisonError::into_inner);
        let mut guard = lock();
        match guard.clone() {
            // All callers that waited for the same login share its failure.
            Some(Err(FailedLogin { at, cause })) if at > asked => return Err(anyhow!(cause)),
            Some(Ok(connection)) => {
                drop(guard);
                match connection.open(kind) {
                    // The connection has died, or is waiting for a host that does not answer.
                    Err(error) if !error.is::<Refused>() => guard = lock(),
                    opened => return opened,
                }
            }
            _ => {}
        }
        let connection = match guard.clone() {
            Some(Ok(newer)) if newer.since > asked && newer.is_usable() => Ok(newer),
            _ => self.log_in(target),
        };
        *guard = Some(match &connection {
            Ok(connection) => Ok(connection.clone()),
            Err(error) => Err(FailedLogin {
                at: Instant::now(),
                cause: format!("{error:#}"),
            }),
        });
        drop(guard);
        connection?.open(kind)
    }

    fn log_in(&self, target: &Target) -> Result<Connection> {
        let socket = self.dial(target)?;
        let mut session = Session::new()?;
        session.set_tcp_stream(socket.try_clone()?);
        session.set_timeout(u32::try_from(target.timeout.as_millis()).unwrap_or(u32::MAX));
        let known = KnownKeys::read(&session, target)?;
        session.method_pref(MethodType::HostKey, &known.algorithms())?;
        session.handshake().with_context(|| {
            let route = if let Route::Command(proxy) = &target.route {
                format!(" through {proxy}")
            } else {
                String::new()
            };
            format!(
                "no SSH server answered properly on port {}{route}{}",
                target.port,
                target.ignored_directives(&ALGORITHM_LISTS)
            )
        })?;
        known.check(&session, target)?;
        authenticate(&session, target)?;
        Ok(Connection::start(session, socket, target.timeout)?)
    }

    fn dial(&self, target: &Target) -> Result<OwnedFd> {
        match &target.route {
            Route::Direct => Ok(connect(target)?.into()),
            Route::Jump(jump) => {
                let tunnel =
                    self.open(jump, &ChannelKind::Tunnel(target.host.clone(), target.port));
                Ok(tunnel
                    .with_context(|| format!("its jump host {}", jump.login))?
                    .stream
                    .into())
            }
            Route::Command(proxy) => {
                let (ours, theirs) = UnixStream::pair()?;
                let mut command = target
                    .options
                    .shell(&format!("exec {}", proxy.text), proxy)?;
                command
                    .stdin(OwnedFd::from(theirs.try_clone()?))
                    .stdout(Stdio::from(OwnedFd::from(theirs)));
                // The proxy command ends when its input is closed.
                let mut child = command
                    .spawn()
                    .with_context(|| format!("cannot run {proxy}"))?;
                thread::spawn(move || child.wait());
                Ok(ours.into())
            }
        }
    }
}

fn connect(target: &Target) -> Result<TcpStream> {
    let Target {
        host,
        port,
        timeout,
        options,
        ..
    } = target;
    let addresses = (&**host, *port)
        .to_socket_addrs()
        .with_context(|| format!("cannot find the address of `{host}`"))?;
    let family = options
        .first(&["addressfamily"])
        .map_or("any", |family| family.value());
    let mut last = anyhow!("`{host}` has no address");
    for address in addresses {
        let other_family = if address.is_ipv4() { "inet6" } else { "inet" };
        if family == other_family {
            continue;
        }
        match TcpStream::connect_timeout(&address, *timeout) {
            Ok(socket) => {
                socket.set_nodelay(true)?;
                return Ok(socket);
            }
            Err(error) => {
                last = anyhow!(
                    "cannot connect to {address}: {error}; is the host up, and its sshd running?"
                )
            }
        }
    }
    Err(last)
}
