//! Connecting and logging in, through jump hosts where there are any. These calls block.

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

use super::connection::{Connection, Opened, Purpose, Refused};
use super::host_key::KnownKeys;
use super::identity::authenticate;
use super::target::{Target, Way};

const ALGORITHM_LISTS: [&str; 4] = ["ciphers", "macs", "kexalgorithms", "hostkeyalgorithms"];

/// The last login to a host: its connection, or when and why it failed.
type Last = Option<Result<Connection, (Instant, String)>>;

/// One connection for each host, jump hosts too.
#[derive(Default)]
pub struct Pool(Mutex<HashMap<String, Arc<Mutex<Last>>>>);

impl Pool {
    fn last(&self, target: &Target) -> Arc<Mutex<Last>> {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .entry(target.to_string())
            .or_default()
            .clone()
    }

    /// For a host that has gone silent, whose connection may never say so.
    pub fn forget(&self, target: &Target) {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .remove(&target.to_string());
    }

    pub fn open(&self, target: &Target, purpose: &Purpose) -> Result<Opened> {
        let last = self.last(target);
        let asked = Instant::now();
        let lock = || last.lock().unwrap_or_else(PoisonError::into_inner);
        let mut guard = lock();
        match guard.clone() {
            // All that waited for one login share its failure.
            Some(Err((when, cause))) if when > asked => return Err(anyhow!(cause)),
            Some(Ok(connection)) => {
                drop(guard);
                match connection.open(purpose) {
                    // It has died meanwhile, or waits for a host that does not answer.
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
        *guard = Some(
            connection
                .as_ref()
                .cloned()
                .map_err(|error| (Instant::now(), format!("{error:#}"))),
        );
        drop(guard);
        connection?.open(purpose)
    }

    fn log_in(&self, target: &Target) -> Result<Connection> {
        let socket = self.dial(target)?;
        let mut session = Session::new()?;
        session.set_tcp_stream(socket.try_clone()?);
        session.set_timeout(u32::try_from(target.timeout.as_millis()).unwrap_or(u32::MAX));
        let known = KnownKeys::read(&session, target)?;
        session.method_pref(MethodType::HostKey, &known.algorithms())?;
        session.handshake().with_context(|| {
            let way = if let Way::Command(proxy) = &target.way {
                format!(" through {proxy}")
            } else {
                String::new()
            };
            format!(
                "no SSH server answered properly on port {}{way}{}",
                target.port,
                target.unhonoured(&ALGORITHM_LISTS)
            )
        })?;
        known.check(&session, target)?;
        authenticate(&session, target)?;
        Ok(Connection::start(session, socket, target.timeout)?)
    }

    fn dial(&self, target: &Target) -> Result<OwnedFd> {
        match &target.way {
            Way::Direct => Ok(connect(target)?.into()),
            Way::Jump(jump) => {
                let tunnel = self.open(jump, &Purpose::Tunnel(target.host.clone(), target.port));
                Ok(tunnel
                    .with_context(|| format!("its jump host {}", jump.login))?
                    .stream
                    .into())
            }
            Way::Command(proxy) => {
                let (ours, theirs) = UnixStream::pair()?;
                let mut command = target
                    .options
                    .shell(&format!("exec {}", proxy.text), proxy)?;
                command
                    .stdin(OwnedFd::from(theirs.try_clone()?))
                    .stdout(Stdio::from(OwnedFd::from(theirs)));
                // It ends when its input does.
                let mut child = command
                    .spawn()
                    .with_context(|| format!("cannot run {proxy}"))?;
                thread::spawn(move || child.wait());
                Ok(ours.into())
            }
        }
    }
}

fn connect(
    Target {
        host,
        port,
        timeout,
        options,
        ..
    }: &Target,
) -> Result<TcpStream> {
    let addresses = (&**host, *port)
        .to_socket_addrs()
        .with_context(|| format!("cannot find the address of `{host}`"))?;
    let family = options
        .first(&["addressfamily"])
        .map_or("any", |family| family.value());
    let mut last = anyhow!("`{host}` has no address");
    for address in
        addresses.filter(|address| family != if address.is_ipv4() { "inet6" } else { "inet" })
    {
        match TcpStream::connect_timeout(&address, *timeout) {
            Ok(socket) => return Ok(socket.set_nodelay(true).map(|()| socket)?),
            Err(error) => {
                last = anyhow!(
                    "cannot connect to {address}: {error}; is the host up, and its sshd running?"
                )
            }
        }
    }
    Err(last)
}
