//! The lock that keeps two runs from using one machine at once.
//!
//! The lock is an abstract Unix socket: all users see it, it leaves no file, and the kernel frees
//! it when its process ends. The name of a second socket says who holds the lock.

use std::io::ErrorKind;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};
use std::{fs, process, thread};

use anyhow::{Context, Result};

use crate::message::{Claim, Holder};

const LOCK_NAME: &str = "netlr-bench.lock";
const HOLDER_PREFIX: &str = "netlr-bench.holder";
/// The longest name that a Unix socket can have.
const MAX_NAME_BYTES: usize = 107;
/// How long a holder may take to publish its name, or to release the lock when it is told to.
const HOLDER_TIMEOUT: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

impl Holder {
    fn socket_name(&self) -> String {
        let Holder {
            run,
            login,
            since,
            who,
        } = self;
        let name = format!(
            "{HOLDER_PREFIX} {run:x} {login} {since} {}",
            who.replace(char::is_control, " ")
        );
        name[..name.floor_char_boundary(MAX_NAME_BYTES)].into()
    }

    /// Finds the holder of the lock in the lines of `/proc/net/unix`.
    pub fn find<'a>(mut sockets: impl Iterator<Item = &'a str>) -> Option<Self> {
        sockets.find_map(|line| {
            let mut words = line
                .split_once(&format!("@{HOLDER_PREFIX} "))?
                .1
                .splitn(4, ' ');
            Some(Self {
                run: u32::from_str_radix(words.next()?, 16).ok()?,
                login: words.next()?.parse().ok()?,
                since: words.next()?.parse().ok()?,
                who: words.next()?.replace(char::is_control, " "),
            })
        })
    }
}

/// The lock, which is released when this value is dropped.
pub(crate) struct Lock {
    _name: UnixDatagram,
    socket: UnixDatagram,
    listener: Option<thread::JoinHandle<()>>,
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Both);
        if let Some(listener) = self.listener.take() {
            let _ = listener.join();
        }
    }
}

pub(crate) enum LockResult {
    Taken {
        _lock: Lock,
    },
    /// This run already holds the lock, through another login.
    Shared,
    HeldBy(Holder),
}

impl LockResult {
    /// Returns the holder, if another run has the lock.
    pub fn other_holder(&self) -> Option<Holder> {
        if let LockResult::HeldBy(holder) = self {
            Some(holder.clone())
        } else {
            None
        }
    }
}

/// Publishes the holder's name, and starts a thread that ends this process if the claim's secret
/// arrives at the lock's socket.
fn hold(socket: UnixDatagram, claim: &Claim) -> Result<Lock> {
    let name =
        UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(claim.holder.socket_name())?)?;
    let listening = socket.try_clone()?;
    let secret = claim.secret.to_be_bytes();
    let listener = thread::spawn(move || {
        let mut received = [0; 8];
        while let Ok(1..) = listening.recv(&mut received) {
            if received == secret {
                process::exit(0);
            }
        }
    });
    Ok(Lock {
        _name: name,
        socket,
        listener: Some(listener),
    })
}

/// Takes the machine's lock, or finds out who holds it.
pub(crate) fn take(claim: &Claim) -> Result<LockResult> {
    let address = SocketAddr::from_abstract_name(LOCK_NAME)?;
    let start = Instant::now();
    let own = &claim.holder;
    loop {
        match UnixDatagram::bind_addr(&address) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => {}
            bound => {
                let socket = bound.context("cannot make the lock")?;
                let _lock = hold(socket, claim)?;
                return Ok(LockResult::Taken { _lock });
            }
        }
        let sockets = fs::read("/proc/self/net/unix")?;
        match Holder::find(String::from_utf8_lossy(&sockets).lines()) {
            Some(holder) if holder.run != own.run => return Ok(LockResult::HeldBy(holder)),
            Some(holder) if holder.login != own.login => return Ok(LockResult::Shared),
            holder if start.elapsed() > HOLDER_TIMEOUT => {
                return Ok(LockResult::HeldBy(holder.unwrap_or(Holder {
                    who: "someone".into(),
                    ..own.clone()
                })));
            }
            // The holder is this same login, from before its connection broke. Tell it to exit,
            // which ends its agents too.
            Some(_) => {
                let sender = UnixDatagram::unbound()?;
                sender.set_nonblocking(true)?;
                let _ = sender.send_to_addr(&claim.secret.to_be_bytes(), &address);
            }
            None => {}
        }
        thread::sleep(POLL_INTERVAL);
    }
}
