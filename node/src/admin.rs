//! BF Runtime operations that work with any program: enabling ports, and wiping the switch's state.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use netlr_bfrt::{Client, ClientError};
use netlr_control::{Entry, Refusal, Request, multicast, port};

/// How long a link may take to change its state. Training a link takes seconds.
const LINK_TIMEOUT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Enables or disables ports, without waiting for their links.
pub(crate) fn enable(client: &mut Client, ports: &[u16], on: bool) -> Result<()> {
    let entry = |number: &u16| {
        Entry::new(port::TABLE)
            .exact(port::NUMBER, *number)
            .data(port::ENABLE, on)
    };
    let requests: Vec<_> = ports.iter().map(entry).map(Request::Modify).collect();
    client.execute(&requests)?;
    Ok(())
}

/// Waits for the ports to be up, or down. Returns the ports that are not in that state at the
/// timeout.
pub(crate) fn wait_for_links(client: &mut Client, ports: &[u16], up: bool) -> Result<Vec<u16>> {
    let start = Instant::now();
    let reads = Vec::from_iter(ports.iter().copied().map(port::read_status));
    loop {
        let answers = client.execute(&reads)?;
        let is_in_state = |number: u16| {
            answers.iter().any(|port| {
                port.exact_key(port::NUMBER) == Some(number.into())
                    && port.number(port::UP) == Some(up.into())
            })
        };
        let late: Vec<u16> = ports
            .iter()
            .copied()
            .filter(|number| !is_in_state(*number))
            .collect();
        if late.is_empty() || start.elapsed() > LINK_TIMEOUT {
            return Ok(late);
        }
        client.port_change(POLL_INTERVAL)?;
    }
}

/// Enables or disables ports, and waits for their links to follow. A driver reports success even if
/// they do not.
pub(crate) fn set_links(client: &mut Client, ports: &[u16], up: bool) -> Result<()> {
    enable(client, ports, up)?;
    let late = wait_for_links(client, ports, up)?;
    let state = if up { "up" } else { "down" };
    ensure!(
        late.is_empty(),
        "the device ports {late:?} are not {state} after {LINK_TIMEOUT:?}"
    );
    Ok(())
}

/// Resets every array of one kind, such as `Register` or `Counter`.
pub(crate) fn reset_all(client: &mut Client, kind: &str) -> Result<()> {
    let tables = client
        .catalogue()
        .schema()
        .tables
        .into_iter()
        .filter(|table| table.kind == kind);
    let requests: Vec<_> = tables
        .map(|table| Request::Delete(Entry::new(table.name)))
        .collect();
    client.execute(&requests)?;
    Ok(())
}

/// Resets the tables, registers and multicast groups to their state after a boot.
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
                // A table with `const` entries refuses the request.
                Err(ClientError::Refused(error))
                    if matches!(error.kind, Refusal::Invalid | Refusal::Unsupported) => {}
                Err(error) => return Err(error.into()),
                Ok(_) => {}
            }
        }
        if !table.default_is_constant {
            client.execute(&[Request::ResetDefault(Entry::new(&table.name))])?;
        }
    }
    // A driver cannot clear these two tables in one request, so each entry is deleted by its key.
    for table in [multicast::GROUPS, multicast::NODES] {
        let found = client.execute(&[Request::Read(Entry::new(table))])?;
        client.execute(&found.into_iter().map(Request::Delete).collect::<Vec<_>>())?;
    }
    reset_all(client, "Register")
}
