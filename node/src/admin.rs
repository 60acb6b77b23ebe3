//! What is done to a switch over BF Runtime whatever its program: ports, and wiping its state.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use netlr_bfrt::{Client, ClientError};
use netlr_control::{Entry, Refusal, Request, multicast, port};

/// Training a link takes seconds.
const LINK_PATIENCE: Duration = Duration::from_secs(30);
const POLL_GAP: Duration = Duration::from_millis(10);

pub(crate) fn enable(client: &mut Client, ports: &[u16], on: bool) -> Result<()> {
    let entry = |number: &u16| {
        Entry::new(port::TABLE)
            .exact(port::NUMBER, *number)
            .data(port::ENABLE, on)
    };
    client.execute(
        &ports
            .iter()
            .map(entry)
            .map(Request::Modify)
            .collect::<Vec<_>>(),
    )?;
    Ok(())
}

/// Waits for the ports to be up, or down, and returns those that never are.
pub(crate) fn wait_for_links(client: &mut Client, ports: &[u16], up: bool) -> Result<Vec<u16>> {
    let start = Instant::now();
    let reads = Vec::from_iter(ports.iter().copied().map(port::read_status));
    loop {
        let answers = client.execute(&reads)?;
        let is_so = |number: u16| {
            answers.iter().any(|port| {
                port.exact_key(port::NUMBER) == Some(number.into())
                    && port.number(port::UP) == Some(up.into())
            })
        };
        let late: Vec<u16> = ports
            .iter()
            .copied()
            .filter(|number| !is_so(*number))
            .collect();
        if late.is_empty() || start.elapsed() > LINK_PATIENCE {
            return Ok(late);
        }
        client.port_change(POLL_GAP)?;
    }
}

/// Enables or disables ports, and sees that it has worked: a driver reports success either way.
pub(crate) fn set_links(client: &mut Client, ports: &[u16], up: bool) -> Result<()> {
    enable(client, ports, up)?;
    let late = wait_for_links(client, ports, up)?;
    let state = if up { "up" } else { "down" };
    ensure!(
        late.is_empty(),
        "the device ports {late:?} are not {state} after {LINK_PATIENCE:?}"
    );
    Ok(())
}

/// Resets every array of this kind, as `Register` or `Counter`.
pub(crate) fn reset_all(client: &mut Client, kind: &str) -> Result<()> {
    let tables = client
        .catalogue()
        .schema()
        .tables
        .into_iter()
        .filter(|table| table.kind == kind);
    client.execute(
        &tables
            .map(|table| Request::Delete(Entry::new(table.name)))
            .collect::<Vec<_>>(),
    )?;
    Ok(())
}

/// Leaves tables, registers and multicast groups as after a start.
pub(crate) fn wipe(client: &mut Client) -> Result<()> {
    for table in client
        .catalogue()
        .schema()
        .tables
        .iter()
        .filter(|table| table.kind.starts_with("MatchAction"))
    {
        if !table.keys.is_empty() {
            match client.execute(&[Request::Delete(Entry::new(&table.name))]) {
                // Its entries are `const`.
                Err(ClientError::Refused(error))
                    if matches!(error.kind, Refusal::Invalid | Refusal::Unsupported) => {}
                result => drop(result?),
            }
        }
        if !table.default_is_constant {
            client.execute(&[Request::ResetDefault(Entry::new(&table.name))])?;
        }
    }
    // A driver cannot clear these two at once.
    for table in [multicast::GROUPS, multicast::NODES] {
        let found = client.execute(&[Request::Read(Entry::new(table))])?;
        client.execute(&found.into_iter().map(Request::Delete).collect::<Vec<_>>())?;
    }
    reset_all(client, "Register")
}
