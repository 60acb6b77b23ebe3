//! Starts and stops the Tofino's driver, `bf_switchd`. A driver that someone else started is left
//! alone.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{self, Child};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use netlr_bfrt::USUAL_PORT;
use nix::unistd::User;

use super::sde::{Build, tail};
use crate::guard::{Guard, sudo};

/// How often the driver's state is checked.
pub(super) const POLL_INTERVAL: Duration = Duration::from_millis(50);
const STATUS_PORT: u16 = 7777;
const START_TIMEOUT: Duration = Duration::from_secs(300);
const STOP_TIMEOUT: Duration = Duration::from_secs(10);
/// The driver logs this text if its kernel module is not loaded, and may then never exit.
const NO_MODULE: &str = "Device mmap failed";
/// The flag that keeps BF Runtime on the loopback interface. Older SDEs lack it.
const LOCAL_ONLY: &str = "--server-listen-local-only";

/// A running driver, which is stopped when this value is dropped.
pub(super) struct Driver {
    script: Child,
    guard: Option<Guard>,
    log: PathBuf,
    _firewall: Option<Guard>,
}

/// Returns the process id and the user id of a running `bf_switchd`, if there is one.
fn find_running() -> Option<(String, u32)> {
    fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
        let stat = fs::read_to_string(process.path().join("stat")).ok()?;
        let (id, state) = stat.split_once(" (bf_switchd) ")?;
        (!state.starts_with('Z')).then_some((id.to_owned(), process.metadata().ok()?.uid()))
    })
}

fn connect(port: u16) -> io::Result<TcpStream> {
    TcpStream::connect((Ipv4Addr::LOCALHOST, port))
}

/// Fails if a driver is already running on this switch.
pub(super) fn check_no_driver() -> Result<()> {
    if let Some((id, uid)) = find_running() {
        let owner = User::from_uid(uid.into())
            .ok()
            .flatten()
            .map_or(uid.to_string(), |user| user.name);
        bail!(
            "a bf_switchd is running already, as process {id} of {owner}; ask whoever started it to stop it"
        );
    }
    // A driver's process may be hidden from this user, or another program may have the driver built
    // in.
    ensure!(
        connect(USUAL_PORT).is_err(),
        "something serves BF Runtime on port {USUAL_PORT} already; ask whoever started it to stop it"
    );
    Ok(())
}

/// Returns whether the driver is ready. Its status port says so shortly before it serves BF
/// Runtime, so both ports are checked.
fn is_ready() -> io::Result<bool> {
    let mut status = connect(STATUS_PORT)?;
    let mut answer = [0];
    status.set_read_timeout(Some(Duration::from_secs(5)))?;
    status.write_all(b"0")?;
    status.read_exact(&mut answer)?;
    Ok(answer == *b"1" && connect(USUAL_PORT).is_ok())
}

/// Blocks BF Runtime's port for other hosts, until the guard is dropped. BF Runtime has no
/// authentication, and an older driver serves it on every interface.
fn firewall() -> Result<Guard> {
    let sudo = sudo();
    let table = format!("inet netlr_bench_{}", process::id());
    let nft = format!(
        "{sudo}nft 'add table {table}; add chain {table} input {{ type filter hook input priority 0; }}; \
         add rule {table} input iifname != lo tcp dport {USUAL_PORT} reject with tcp reset'"
    );
    let iptables = |verb: &str| {
        let rule = format!("-{verb} INPUT ! -i lo -p tcp --dport {USUAL_PORT} -j REJECT");
        format!(
            "{sudo}iptables {rule} && {{ [ ! -e /proc/net/if_inet6 ] || {sudo}ip6tables {rule}; }}"
        )
    };
    Guard::apply(&nft, &format!("{sudo}nft delete table {table}"))
        .or_else(|_| Guard::apply(&iptables("I"), &iptables("D")))
        .context(
            "this SDE would open BF Runtime to every host, and no firewall rule can be added; allow `sudo nft` or \
             `sudo iptables` with no password",
        )
}

impl Driver {
    pub fn start(build: &Build<'_>) -> Result<Self> {
        // Check again, because someone may have started a driver during the minutes of the build.
        check_no_driver()?;
        let path = build.sde.join("run_switchd.sh");
        let log = build.folder.join("driver.log");
        let has_local_only = String::from_utf8_lossy(&fs::read(&path)?).contains(LOCAL_ONLY);
        let _firewall = if has_local_only {
            None
        } else {
            Some(firewall()?)
        };
        let mut command = build.command(&path, &File::create(&log)?)?;
        command
            .args(["-p", &build.deployment.name])
            .args(has_local_only.then_some(LOCAL_ONLY))
            .args(["--", "--background"]);
        let script = command
            .process_group(0)
            .spawn()
            .with_context(|| format!("cannot run {}", path.display()))?;
        // The script starts the driver with sudo, so stopping it needs sudo too.
        let kill = format!("kill -s TERM -- -{}", script.id());
        let guard = Guard::new(&format!("{kill}; {}sh -c '{kill}'", sudo()))?;
        let mut driver = Self {
            script,
            guard: Some(guard),
            log,
            _firewall,
        };
        let start = Instant::now();
        while !is_ready().unwrap_or(false) {
            driver.check_running()?;
            let log = tail(&driver.log);
            ensure!(
                !log.contains(NO_MODULE),
                "bf_switchd cannot reach the ASIC; run `bf_kdrv_mod_load $SDE_INSTALL`. {log}"
            );
            ensure!(
                start.elapsed() < START_TIMEOUT,
                "bf_switchd is not ready after {START_TIMEOUT:?}. {log}"
            );
            thread::sleep(POLL_INTERVAL);
        }
        Ok(driver)
    }

    pub fn check_running(&mut self) -> Result<()> {
        ensure!(
            self.script.try_wait()?.is_none(),
            "bf_switchd has ended. {}",
            tail(&self.log)
        );
        Ok(())
    }
}

impl Drop for Driver {
    /// Stops the driver and waits for it to exit, so that the next deployment does not mistake it
    /// for someone else's.
    fn drop(&mut self) {
        self.guard = None;
        let start = Instant::now();
        while find_running().is_some() && start.elapsed() < STOP_TIMEOUT {
            thread::sleep(POLL_INTERVAL);
        }
    }
}
