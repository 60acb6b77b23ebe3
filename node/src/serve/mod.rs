//! The command `p4 serve`, which runs a program as a live switch on Linux interfaces.

mod capture;
mod interface;
mod panel;

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use netlr_bfrt::Server;
use netlr_control::Request;
use netlr_p4::ir::Program;
use netlr_switch::Switch;
use nix::poll::{PollFd, PollFlags};

use crate::socket::{MAX_DATAGRAM, wait_for};
use crate::softswitch::catalogue;
use crate::sync::lock;
use capture::Capture;
use interface::Interface;
use panel::{PORTS, Panel};

/// How often the interfaces' carriers are polled, and changes of port state are announced.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

pub struct ServeOptions {
    /// The name by which BF Runtime clients bind to the program.
    pub name: String,
    pub grpc: SocketAddr,
    pub status_port: Option<u16>,
    /// Each device port number, with the name of its Linux interface.
    pub ports: Vec<(u16, String)>,
    pub pcap: Option<PathBuf>,
    pub trace: bool,
}

/// A device port that is connected to a Linux interface.
struct AttachedPort {
    number: u16,
    interface: Interface,
    /// The state that was last announced to the BF Runtime clients.
    announced_up: bool,
}

pub struct LiveSwitch {
    state: Arc<Mutex<(Switch, Panel)>>,
    server: Server,
    ports: Vec<AttachedPort>,
    capture: Option<Capture>,
    trace: bool,
    started: Instant,
    /// Whether a failed send has been reported. Only the first gets a warning.
    warned: bool,
}

impl LiveSwitch {
    pub fn start(program: Arc<Program>, options: &ServeOptions) -> Result<Self> {
        let mut ports: Vec<AttachedPort> = Vec::new();
        for (number, name) in &options.ports {
            ensure!(
                *number < PORTS,
                "--port {number}={name}: device ports end at {}",
                PORTS - 1
            );
            let is_new = ports
                .iter()
                .all(|other| other.number != *number && other.interface.name != *name);
            ensure!(
                is_new,
                "--port {number}={name}: each port and each interface can be named once"
            );
            ports.push(AttachedPort {
                number: *number,
                interface: Interface::open(name)?,
                announced_up: false,
            });
        }
        let catalogue = catalogue(&program);
        let panel = Panel::new(ports.iter().map(|port| port.number));
        let state = Arc::new(Mutex::new((Switch::new(program), panel)));
        let shared = state.clone();
        let device = move |request: &Request| {
            let (switch, panel) = &mut *lock(&shared);
            panel
                .control(request)
                .unwrap_or_else(|| switch.control(request))
        };
        let server =
            Server::start(options.grpc, &options.name, catalogue, device).with_context(|| {
                format!(
                    "cannot listen at {}; name another address with --grpc",
                    options.grpc
                )
            })?;
        let names = ports
            .iter()
            .map(|port| format!("port {} ({})", port.number, port.interface.name));
        let capture = match &options.pcap {
            Some(path) => Some(Capture::create(path, names)?),
            None => None,
        };
        let mut live = Self {
            capture,
            trace: options.trace,
            started: Instant::now(),
            warned: false,
            state,
            server,
            ports,
        };
        live.poll_carriers()?;
        if let Some(port) = options.status_port {
            let listener = TcpListener::bind((options.grpc.ip(), port))
                .with_context(|| format!("cannot use --status-port {port}"))?;
            thread::spawn(move || answer_status(&listener));
        }
        Ok(live)
    }

    pub fn address(&self) -> SocketAddr {
        self.server.address()
    }

    /// Forwards frames for ever, and returns only on an error.
    pub fn run(mut self) -> Result<()> {
        let mut buffer = vec![0; MAX_DATAGRAM];
        let mut last_poll = Instant::now();
        loop {
            let mut files: Vec<_> = self
                .ports
                .iter()
                .map(|port| PollFd::new(port.interface.as_fd(), PollFlags::POLLIN))
                .collect();
            wait_for(&mut files, POLL_INTERVAL)?;
            let readable: Vec<usize> = (0..files.len())
                .filter(|index| files[*index].any() == Some(true))
                .collect();
            for index in readable {
                if let Some(length) = self.ports[index].interface.receive(&mut buffer)? {
                    self.forward(index, &buffer[..length])?;
                }
            }
            if last_poll.elapsed() >= POLL_INTERVAL {
                last_poll = Instant::now();
                self.poll_carriers()?;
            }
        }
    }

    /// Reads the interfaces' carriers, and announces each port whose state has changed.
    fn poll_carriers(&mut self) -> Result<()> {
        let running = interface::running()?;
        let (_, panel) = &mut *lock(&self.state);
        for port in &mut self.ports {
            panel.set_carrier(port.number, running.contains(&port.interface.name));
            let is_up = panel.is_up(port.number);
            if is_up != port.announced_up {
                port.announced_up = is_up;
                self.server.announce_port(port.number, is_up);
            }
        }
        Ok(())
    }

    /// Runs the program on a frame that arrived at `self.ports[index]`, and sends the resulting
    /// frames.
    fn forward(&mut self, index: usize, frame: &[u8]) -> Result<()> {
        let port = self.ports[index].number;
        let now = self.started.elapsed();
        // Each egress port with its frame, or with `None` if the port is down.
        let mut copies = Vec::new();
        let mut lines = Vec::new();
        {
            let (switch, panel) = &mut *lock(&self.state);
            if !panel.pass(port, false, frame) {
                return Ok(());
            }
            let send = |to: u16, copy: &[u8]| {
                let is_up = panel.pass(to, true, copy);
                copies.push((to, is_up.then(|| copy.to_vec())));
            };
            if self.trace {
                switch.process_traced(now.as_nanos() as u64, port, frame, send, &mut lines);
            } else {
                switch.process(now.as_nanos() as u64, port, frame, send);
            }
            for digest in switch.take_digests().iter() {
                self.server.announce_digest(digest);
            }
        }
        if self.trace {
            lines.extend(copies.iter().map(|(to, copy)| match copy {
                Some(copy) => format!("out of port {to}, {} bytes", copy.len()),
                None => format!("dropped: port {to} is down"),
            }));
            let lines: String = lines.iter().map(|line| format!("  {line}\n")).collect();
            write!(
                io::stdout(),
                "{:.6} s: into port {port}, {} bytes\n{lines}",
                now.as_secs_f64(),
                frame.len()
            )?;
        }
        self.record(index, false, frame)?;
        for (to, copy) in copies {
            let Some(copy) = copy else { continue };
            let Some(index) = self.ports.iter().position(|port| port.number == to) else {
                continue;
            };
            self.record(index, true, &copy)?;
            if let Err(error) = self.ports[index].interface.send(&copy)
                && !self.warned
            {
                self.warned = true;
                eprintln!(
                    "warning: port {to} lost a frame of {} bytes: {error}",
                    copy.len()
                );
            }
        }
        Ok(())
    }

    fn record(&mut self, index: usize, is_sent: bool, frame: &[u8]) -> Result<()> {
        match &mut self.capture {
            Some(capture) => capture.add(index, is_sent, frame),
            None => Ok(()),
        }
    }
}

/// Serves the status port as `bf_switchd` does. A client sends the digit of a device, and the
/// answer `1` means that the device is ready.
fn answer_status(listener: &TcpListener) {
    for mut stream in listener.incoming().flatten() {
        let mut device = [0];
        let _ = stream
            .set_read_timeout(Some(Duration::from_secs(1)))
            .and_then(|()| stream.read_exact(&mut device))
            .and_then(|()| stream.write_all(if device == *b"0" { b"1" } else { b"0" }));
    }
}
