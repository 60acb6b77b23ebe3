//! `p4 serve`: a program as a live switch on Linux interfaces.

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
use crate::softswitch::{catalogue, lock};
use capture::Capture;
use interface::Interface;
use panel::{PORTS, Panel};

/// How often carriers are looked at, and ports that have changed are announced.
const LOOK_GAP: Duration = Duration::from_millis(20);

pub struct ServeOptions {
    /// What clients call the program.
    pub name: String,
    pub grpc: SocketAddr,
    pub status_port: Option<u16>,
    /// Device ports, and their interfaces.
    pub ports: Vec<(u16, String)>,
    pub pcap: Option<PathBuf>,
    pub trace: bool,
}

pub struct LiveSwitch {
    state: Arc<Mutex<(Switch, Panel)>>,
    server: Server,
    ports: Vec<(u16, Interface)>,
    /// What was last announced of each.
    were_up: Vec<bool>,
    capture: Option<Capture>,
    trace: bool,
    started: Instant,
    /// The first frame that an interface refuses is worth a warning.
    warned: bool,
}

impl LiveSwitch {
    pub fn start(program: Arc<Program>, options: &ServeOptions) -> Result<Self> {
        let mut ports: Vec<(u16, Interface)> = Vec::new();
        for (number, name) in &options.ports {
            ensure!(
                *number < PORTS,
                "--port {number}={name}: device ports end at {}",
                PORTS - 1
            );
            let is_new = ports
                .iter()
                .all(|(other, interface)| other != number && interface.name != *name);
            ensure!(
                is_new,
                "--port {number}={name}: each port and each interface can be named once"
            );
            ports.push((*number, Interface::open(name)?));
        }
        let catalogue = catalogue(&program);
        let panel = Panel::new(ports.iter().map(|(number, _)| *number));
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
            .map(|(number, interface)| format!("port {number} ({})", interface.name));
        let mut live = Self {
            capture: options
                .pcap
                .as_ref()
                .map(|path| Capture::create(path, names))
                .transpose()?,
            were_up: vec![false; ports.len()],
            trace: options.trace,
            started: Instant::now(),
            warned: false,
            state,
            server,
            ports,
        };
        live.look()?;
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

    /// Returns only with an error.
    pub fn run(mut self) -> Result<()> {
        let mut buffer = vec![0; MAX_DATAGRAM];
        let mut looked = Instant::now();
        loop {
            let mut files: Vec<_> = self
                .ports
                .iter()
                .map(|(_, one)| PollFd::new(one.as_fd(), PollFlags::POLLIN))
                .collect();
            wait_for(&mut files, LOOK_GAP)?;
            for place in (0..files.len())
                .filter(|place| files[*place].any() == Some(true))
                .collect::<Vec<_>>()
            {
                if let Some(length) = self.ports[place].1.receive(&mut buffer)? {
                    self.forward(place, &buffer[..length])?;
                }
            }
            if looked.elapsed() >= LOOK_GAP {
                looked = Instant::now();
                self.look()?;
            }
        }
    }

    fn look(&mut self) -> Result<()> {
        let running = interface::running()?;
        let (_, panel) = &mut *lock(&self.state);
        for ((number, interface), was_up) in self.ports.iter().zip(&mut self.were_up) {
            panel.set_carrier(*number, running.contains(&interface.name));
            if panel.is_up(*number) != *was_up {
                *was_up = !*was_up;
                self.server.announce_port(*number, *was_up);
            }
        }
        Ok(())
    }

    fn forward(&mut self, place: usize, frame: &[u8]) -> Result<()> {
        let port = self.ports[place].0;
        let now = self.started.elapsed();
        let mut copies = Vec::new();
        let mut lines = Vec::new();
        {
            let (switch, panel) = &mut *lock(&self.state);
            if !panel.pass(port, false, frame) {
                return Ok(());
            }
            let send = |to: u16, copy: &[u8]| {
                copies.push((to, panel.pass(to, true, copy).then(|| copy.to_vec())))
            };
            match self.trace {
                true => switch.process_traced(now.as_nanos() as u64, port, frame, send, &mut lines),
                false => switch.process(now.as_nanos() as u64, port, frame, send),
            }
            switch
                .take_digests()
                .iter()
                .for_each(|digest| self.server.announce_digest(digest));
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
        self.record(place, false, frame)?;
        for (to, copy) in copies {
            let Some((place, copy)) = self
                .ports
                .iter()
                .position(|(number, _)| *number == to)
                .zip(copy)
            else {
                continue;
            };
            self.record(place, true, &copy)?;
            if let Err(error) = self.ports[place].1.send(&copy)
                && !std::mem::replace(&mut self.warned, true)
            {
                eprintln!(
                    "warning: port {to} lost a frame of {} bytes: {error}",
                    copy.len()
                );
            }
        }
        Ok(())
    }

    fn record(&mut self, place: usize, is_sent: bool, frame: &[u8]) -> Result<()> {
        self.capture
            .as_mut()
            .map_or(Ok(()), |capture| capture.add(place, is_sent, frame))
    }
}

/// As `bf_switchd` does: a digit names a device, and `1` says that it is ready.
fn answer_status(listener: &TcpListener) {
    for mut stream in listener.incoming().flatten() {
        let mut device = [0];
        let _ = stream
            .set_read_timeout(Some(Duration::from_secs(1)))
            .and_then(|()| stream.read_exact(&mut device))
            .and_then(|()| stream.write_all(if device == *b"0" { b"1" } else { b"0" }));
    }
}
