//! Connecting and logging in. These calls block.

use std::net::{TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use ssh2::{Channel, MethodType, Session};

use super::host_key::KnownKeys;
use super::target::Target;

const KEEPALIVE_SECONDS: u32 = 10;

pub struct Connection {
    pub session: Session,
    pub socket: TcpStream,
}

impl Connection {
    pub fn new(target: &Target) -> Result<Self> {
        let socket = connect(&target.host, target.port, target.timeout)?;
        socket.set_nodelay(true)?;
        let mut session = Session::new()?;
        session.set_tcp_stream(socket.try_clone()?);
        session.set_timeout(u32::try_from(target.timeout.as_millis()).unwrap_or(u32::MAX));
        let known = KnownKeys::read(&session, target)?;
        session.method_pref(MethodType::HostKey, &known.algorithms())?;
        session
            .handshake()
            .with_context(|| format!("no SSH server answered properly on port {}", target.port))?;
        known.check(&session, target)?;
        authenticate(&session, target)?;
        session.set_keepalive(false, KEEPALIVE_SECONDS);
        Ok(Self { session, socket })
    }

    pub fn open_shell(self) -> Result<(Self, Channel)> {
        self.session.set_blocking(true);
        let mut channel = self.session.channel_session().context("the server opens no session")?;
        channel.exec("exec sh").context("the server runs no command")?;
        Ok((self, channel))
    }
}

fn connect(host: &str, port: u16, timeout: Duration) -> Result<TcpStream> {
    let addresses =
        (host, port).to_socket_addrs().with_context(|| format!("cannot find the address of `{host}`"))?;
    let mut last = anyhow!("`{host}` has no address");
    for address in addresses {
        match TcpStream::connect_timeout(&address, timeout) {
            Ok(socket) => return Ok(socket),
            Err(error) => {
                last = anyhow!("cannot connect to {address}: {error}; is the host up, and its sshd running?")
            }
        }
    }
    Err(last)
}

fn authenticate(session: &Session, target: &Target) -> Result<()> {
    let user = &target.user;
    let with_file =
        |key: &PathBuf| key.is_file() && session.userauth_pubkey_file(user, None, key, None).is_ok();
    // `userauth_agent` would try only the agent's first key.
    let with_agent = || {
        let mut agent = session.agent().ok()?;
        agent.connect().and_then(|()| agent.list_identities()).ok()?;
        agent.identities().ok()?.iter().find_map(|identity| agent.userauth(user, identity).ok())
    };
    if target.named_keys.iter().any(with_file)
        || with_agent().is_some()
        || target.default_keys.iter().any(with_file)
    {
        return Ok(());
    }
    let files = target.named_keys.iter().chain(&target.default_keys).filter(|key| key.is_file());
    let tried: Vec<String> =
        files.map(|key| key.display().to_string()).chain(["the SSH agent".into()]).collect();
    bail!(
        "cannot log in as `{user}` (tried {}); set `ssh.user` and `ssh.identity_file`, or `ssh-add` a key that has a passphrase",
        tried.join(", ")
    )
}
