//! The lock on a machine: an abstract Unix socket. All users see it, it leaves no file, and the
//! kernel frees it when its process ends. A second socket's name says who holds it.

use std::io::ErrorKind;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};
use std::{fs, process, thread};

use anyhow::{Context, Result};

use crate::message::{Claim, Holder};

const LOCK: &str = "netlr-bench.lock";
const HOLDER: &str = "netlr-bench.holder";
/// Of a socket's name.
const MAX_BYTES: usize = 107;
/// How long a holder may take to name itself, or to give way.
const PATIENCE: Duration = Duration::from_secs(2);
const LOOK_GAP: Duration = Duration::from_millis(10);

impl Holder {
    fn socket_name(&self) -> String {
        let Holder {
            run,
            login,
            since,
            who,
        } = self;
        let name = format!(
            "{HOLDER} {run:x} {login} {since} {}",
            who.replace(char::is_control, " ")
        );
        name[..name.floor_char_boundary(MAX_BYTES)].into()
    }

    /// In lines of `/proc/net/unix`.
    pub fn find<'a>(mut sockets: impl Iterator<Item = &'a str>) -> Option<Self> {
        sockets.find_map(|line| {
            let mut words = line.split_once(&format!("@{HOLDER} "))?.1.splitn(4, ' ');
            Some(Self {
                run: u32::from_str_radix(words.next()?, 16).ok()?,
                login: words.next()?.parse().ok()?,
                since: words.next()?.parse().ok()?,
                who: words.next()?.replace(char::is_control, " "),
            })
        })
    }
}

/// Dropping it frees the machine.
pub(crate) struct Lock {
    _name: UnixDatagram,
    socket: UnixDatagram,
    listener: Option<thread::JoinHandle<()>>,
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Both);
        let _ = self.listener.take().map(thread::JoinHandle::join);
    }
}

pub(crate) enum LockResult {
    Taken {
        _lock: Lock,
    },
    /// This run holds it under another login.
    Shared,
    HeldBy(Holder),
}

impl LockResult {
    pub fn rival(&self) -> Option<Holder> {
        if let LockResult::HeldBy(holder) = self {
            Some(holder.clone())
        } else {
            None
        }
    }
}

fn hold(socket: UnixDatagram, claim: &Claim) -> Result<Lock> {
    let name =
        UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(claim.holder.socket_name())?)?;
    let listening = socket.try_clone()?;
    let secret = claim.secret.to_be_bytes();
    let listener = thread::spawn(move || {
        let mut word = [0; 8];
        while let Ok(1..) = listening.recv(&mut word) {
            if word == secret {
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

pub(crate) fn take(claim: &Claim) -> Result<LockResult> {
    let address = SocketAddr::from_abstract_name(LOCK)?;
    let start = Instant::now();
    let own = &claim.holder;
    loop {
        match UnixDatagram::bind_addr(&address) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => {}
            bound => {
                return hold(bound.context("cannot make the lock")?, claim)
                    .map(|_lock| LockResult::Taken { _lock });
            }
        }
        let sockets = fs::read("/proc/self/net/unix")?;
        match Holder::find(String::from_utf8_lossy(&sockets).lines()) {
            Some(holder) if holder.run != own.run => return Ok(LockResult::HeldBy(holder)),
            Some(holder) if holder.login != own.login => return Ok(LockResult::Shared),
            holder if start.elapsed() > PATIENCE => {
                return Ok(LockResult::HeldBy(holder.unwrap_or(Holder {
                    who: "someone".into(),
                    ..own.clone()
                })));
            }
            // This run's own, from before its connection broke. Its agents end with it.
            Some(_) => {
                let sender = UnixDatagram::unbound()?;
                sender.set_nonblocking(true)?;
                let _ = sender.send_to_addr(&claim.secret.to_be_bytes(), &address);
            }
            None => {}
        }
        thread::sleep(LOOK_GAP);
    }
}
