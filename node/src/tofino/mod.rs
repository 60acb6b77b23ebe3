//! Deploys a program from the CPU of a Tofino switch, and keeps its driver running.

mod driver;
mod sde;

use std::net::Ipv4Addr;
use std::process::Command;
use std::thread;

use anyhow::{Context, Result, ensure};
use netlr_bfrt::{Client, USUAL_PORT};
use netlr_control::{Entry, Match, Request, Value, pipe_of, port};
use netlr_plan::{Cable, Sde};

use crate::clock::Signals;
use crate::message::{AgentEvent, Deployed, Deployment};
use crate::output::send_event;
use crate::{admin, ports};
use driver::{Driver, POLL_INTERVAL};
use sde::Build;

/// Checks that a deployment could start: the SDE and the build tools exist, and no driver is
/// running.
pub(crate) fn inspect(given: &Sde) -> Result<String> {
    let (root, _) = sde::locate(given)?;
    for tool in ["cmake", "make"] {
        Command::new(tool)
            .arg("--version")
            .output()
            .with_context(|| format!("cannot run {tool}; install it on the switch"))?;
    }
    driver::check_no_driver()?;
    Ok(format!("{}, with no driver running", root.display()))
}

/// Builds the program, starts the driver and adds the ports. Returns once the agent has been
/// stopped and the driver has exited.
pub(crate) fn deploy(deployment: &Deployment, signals: &Signals) -> Result<()> {
    driver::check_no_driver()?;
    let build = Build::new(deployment)?;
    let compiler_report = build.install()?;
    let mut driver = Driver::start(&build)?;
    let mut client = Client::connect((Ipv4Addr::LOCALHOST, USUAL_PORT).into(), &deployment.name)?;
    let ports = add_ports(&mut client, &deployment.cables)?;
    let is_stand_in = client.catalogue().is_software_switch();
    drop(client);
    send_event(&AgentEvent::Deployed(Deployed {
        ports,
        is_stand_in,
        compiler_report,
    }))?;
    while !signals.stopped() {
        driver.check_running()?;
        thread::sleep(POLL_INTERVAL);
    }
    drop(driver);
    send_event(&AgentEvent::Finished {
        counters: Default::default(),
        measurement: None,
    })
}

/// Adds the port of each cable, and waits for all links to come up. Returns the device port
/// numbers.
fn add_ports(client: &mut Client, cables: &[Cable]) -> Result<Vec<u16>> {
    let numbers = cables
        .iter()
        .map(|cable| device_port(client, &cable.port))
        .collect::<Result<Vec<_>>>()?;
    let places = cables
        .iter()
        .zip(&numbers)
        .map(|(cable, number)| format!("{} in pipe {}", cable.port, pipe_of(*number)));
    ensure!(
        numbers
            .iter()
            .all(|number| pipe_of(*number) == pipe_of(numbers[0])),
        "each pipe has its own registers, so all ports must be in one, and these are not: {}. Move the cables",
        places.collect::<Vec<_>>().join(", ")
    );
    client.watch_ports()?;
    for (cable, number) in cables.iter().zip(&numbers) {
        let settings = [
            (ports::SPEED, &cable.speed),
            (ports::FEC, &cable.fec),
            (ports::AUTO_NEGOTIATION, &cable.auto_negotiation),
        ];
        let mut entry = Entry::new(port::TABLE)
            .exact(port::NUMBER, *number)
            .data(port::ENABLE, true);
        for (name, choice) in settings {
            entry = entry.with(name, Value::Name(choice.clone()));
        }
        client.execute(&[Request::Insert(entry)]).with_context(|| {
            format!(
                "cannot add port {}; check its `speed` and `fec`",
                cable.port
            )
        })?;
    }
    let down = admin::wait_for_links(client, &numbers, true)?;
    client.stop_watching_ports()?;
    let names: Vec<&str> = cables
        .iter()
        .zip(&numbers)
        .filter(|(_, number)| down.contains(number))
        .map(|(cable, _)| &*cable.port)
        .collect();
    ensure!(
        down.is_empty(),
        "no link came up on port {}; check the cable, that the host's interface is up, and `speed`, `fec` and `auto_negotiation`",
        names.join(", ")
    );
    Ok(numbers)
}

/// Looks up the device port number of a front-panel port, such as `1/0`.
fn device_port(client: &mut Client, name: &str) -> Result<u16> {
    let unknown = || format!("the switch has no port {name}; correct `port` in the testbed file");
    let read = Request::Read(Entry::new(ports::BY_NAME).key(ports::NAME, Match::Name(name.into())));
    let answers = client.execute(&[read]).with_context(unknown)?;
    let number = answers
        .first()
        .and_then(|answer| answer.number(port::NUMBER))
        .with_context(unknown)?;
    Ok(number as u16)
}
