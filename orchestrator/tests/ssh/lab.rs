//! Hosts and a laptop, each in a network namespace of its own, with a real sshd on each host.

use std::fs::{self, File};
use std::process::{self, Child, Command};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, geteuid};

use crate::support::{Desk, eventually, tool};

/// How many a lab usually has.
pub const HOSTS: usize = 3;
/// No shell may take any of this for syntax.
pub const CACHE: &str = "ca che's $(touch pwned) \"!\"";

pub const TINY: &str = "run quickstart --testbed lab.yaml --retries 0 --set sweep={} --set protocol=netlr --set load={rate:\t100,warmup:\t0s,duration:\t50ms}";

pub struct Lab {
    pub desk: Desk,
    /// The hosts', then the laptop's.
    namespaces: Vec<String>,
    servers: Vec<Child>,
    /// Held until the lab's processes have ended.
    only_tofino: Option<MutexGuard<'static, ()>>,
}

pub fn address(host: usize) -> String {
    format!("192.0.2.{}", host + 1)
}

/// The third host's is not the usual one.
pub fn port(host: usize) -> u16 {
    if host == HOSTS - 1 { 2222 } else { 22 }
}

impl Lab {
    pub fn new() -> Self {
        Self::with_hosts(HOSTS)
    }

    /// A lab whose switch will run a driver. All labs share this machine's processes, and a run refuses
    /// to start beside another `bf_switchd`, so only one such lab exists at a time.
    pub fn with_tofino(hosts: usize) -> Self {
        static TOFINO: Mutex<()> = Mutex::new(());
        let only_tofino = TOFINO.lock().unwrap_or_else(PoisonError::into_inner);
        let mut lab = Self::with_hosts(hosts);
        lab.only_tofino = Some(only_tofino);
        lab
    }

    pub fn with_hosts(hosts: usize) -> Self {
        assert!(
            geteuid().is_root(),
            "these tests make network namespaces; run them with scripts/test"
        );
        static LABS: AtomicUsize = AtomicUsize::new(0);
        let number = LABS.fetch_add(1, Ordering::Relaxed);
        let namespaces = (0..=hosts)
            .map(|index| format!("netlr-test-{}-{number}-{index}", process::id()))
            .collect();
        let mut lab = Self {
            desk: Desk::in_real_time(),
            namespaces,
            servers: Vec::new(),
            only_tofino: None,
        };
        lab.namespaces
            .iter()
            .for_each(|name| drop(tool("ip", &["netns", "add", name])));
        lab.ip(
            hosts,
            &format!(
                "link add lan up type bridge; addr add {}/24 dev lan",
                address(hosts)
            ),
        );
        for (name, kind) in [
            ("user", "ed25519"),
            ("other", "ed25519"),
            ("host_ed25519", "ed25519"),
            ("host_ecdsa", "ecdsa"),
        ] {
            tool(
                "ssh-keygen",
                &[
                    "-q",
                    "-N",
                    "",
                    "-t",
                    kind,
                    "-f",
                    lab.desk.path(name).to_str().unwrap(),
                ],
            );
        }
        fs::create_dir_all("/run/sshd").unwrap();
        for host in 0..hosts {
            lab.ip(
                hosts,
                &format!(
                    "link add to{host} up master lan type veth peer eth0 netns {}",
                    lab.namespaces[host]
                ),
            );
            lab.ip(
                host,
                &format!(
                    "addr add {}/24 dev eth0; link set eth0 up; link set lo up",
                    address(host)
                ),
            );
            lab.login_script(host, "");
            lab.start_sshd(host);
        }
        lab.known_hosts("host_ed25519");
        lab.testbed("identity_file: user", "");
        lab.desk.prefix = ["ip", "netns", "exec", &lab.namespaces[hosts]]
            .map(String::from)
            .to_vec();
        lab
    }

    pub fn ip(&self, host: usize, commands: &str) {
        for command in commands.split("; ") {
            tool(
                "ip",
                &[
                    &["-n", &self.namespaces[host]],
                    &command.split(' ').collect::<Vec<_>>()[..],
                ]
                .concat(),
            );
        }
    }

    pub fn run_on(&self, host: usize, command: &[&str]) -> String {
        tool(
            "ip",
            &[&["netns", "exec", &self.namespaces[host]], command].concat(),
        )
    }

    pub fn namespace(&self, host: usize) -> &str {
        &self.namespaces[host]
    }

    /// Each host's clock is hours from the others'.
    fn start_sshd(&mut self, host: usize) {
        let home = self.desk.path("").display().to_string();
        let config = format!(
            "ListenAddress {}:{}\nHostKey {home}host_ecdsa\nHostKey {home}host_ed25519\nAuthorizedKeysFile {home}user.pub\nTrustedUserCAKeys {home}authority.pub\nStrictModes no\n\
             PasswordAuthentication no\nKbdInteractiveAuthentication no\nPidFile none\nSetEnv HOME={home}\nForceCommand {home}login{host}\n",
            address(host),
            port(host)
        );
        let name = format!("sshd{host}");
        let log = format!("sshd{host}.log");
        self.desk.write(&name, &config);
        let mut command = Command::new("ip");
        command.args([
            "netns",
            "exec",
            &self.namespaces[host],
            "unshare",
            "--time",
            "--monotonic",
            &(host * 10_000).to_string(),
        ]);
        command
            .args(["/usr/sbin/sshd", "-D", "-e", "-f"])
            .arg(self.desk.path(&name))
            .stderr(File::create(self.desk.path(&log)).unwrap());
        self.servers.push(command.spawn().unwrap());
        eventually("sshd listens", || {
            self.desk
                .read(&log)
                .contains("Server listening")
                .then_some(())
        });
    }

    /// Shell lines that run before each command on a host.
    pub fn login_script(&self, host: usize, lines: &str) {
        self.desk.script(
            &format!("login{host}"),
            &format!("#!/bin/sh\ncd\n{lines}\nexec sh -c \"$SSH_ORIGINAL_COMMAND\"\n"),
        );
    }

    pub fn known_hosts(&self, key: &str) {
        let key = self.desk.read(&format!("{key}.pub"));
        let name = |host| {
            if port(host) == 22 {
                address(host)
            } else {
                format!("[{}]:{}", address(host), port(host))
            }
        };
        self.desk.write(
            ".ssh/known_hosts",
            &(0..self.servers.len())
                .map(|host| format!("{} {key}", name(host)))
                .collect::<String>(),
        );
    }

    /// `ssh` goes into that section, and `more` into the replicas' host.
    pub fn testbed(&self, ssh: &str, more: &str) {
        let [switch, replicas, clients] = [0, 1, 2]
            .map(|host| format!("ssh: '{0}:{1}', address: {0}", address(host), port(host)));
        let directory = serde_json::to_string(&self.desk.path(CACHE)).unwrap();
        let hosts = format!(
            "[{{{replicas}, roles: [replica, client], {more}}}, {{{clients}, roles: [client]}}]"
        );
        self.desk.write("lab.yaml", &format!("ssh: {{{ssh}}}\ndirectory: {directory}\nswitch: {{kind: software, {switch}}}\nhosts: {hosts}\n"));
    }

    /// The first host has the switch, the next 32 a replica each, and the rest a client.
    pub fn wide_testbed(&self) {
        let machine = |host| format!("ssh: '{0}:{1}', address: {0}", address(host), port(host));
        let entry = |host| {
            format!(
                "  - {{{}, roles: {}}}\n",
                machine(host),
                if host <= 32 { "replica" } else { "client" }
            )
        };
        let hosts: String = (1..self.servers.len()).map(entry).collect();
        self.desk.write(
            "lab.yaml",
            &format!(
                "ssh: {{identity_file: user}}\nswitch: {{{}}}\nhosts:\n{hosts}",
                machine(0)
            ),
        );
    }

    pub fn logins(&self, host: usize) -> usize {
        self.desk
            .read(&format!("sshd{host}.log"))
            .matches("Accepted publickey")
            .count()
    }

    pub fn drop_input(&self, host: usize, condition: &str) {
        let chain = "add table inet t; add chain inet t in { type filter hook input priority 0; }";
        self.run_on(
            host,
            &[
                "nft",
                &format!("{chain}; add rule inet t in {condition} drop"),
            ],
        );
    }

    /// Runs a line of shell on the laptop, with the desk as its home.
    pub fn shell(&self, line: &str) -> String {
        let home = self.desk.path("").display().to_string();
        self.run_on(
            self.servers.len(),
            &[
                "env",
                "-C",
                &home,
                &format!("HOME={home}"),
                "sh",
                "-c",
                line,
            ],
        )
    }

    pub fn pids(&self, host: usize) -> Vec<i32> {
        let output = Command::new("ip")
            .args(["netns", "pids", &self.namespaces[host]])
            .output()
            .map(|output| output.stdout);
        String::from_utf8_lossy(&output.unwrap_or_default())
            .lines()
            .filter_map(|pid| pid.parse().ok())
            .collect()
    }

    pub fn expect_only_sshd(&self) {
        let ours = |pid: i32| {
            fs::read_to_string(format!("/proc/{pid}/comm"))
                .is_ok_and(|name| !name.starts_with("sshd"))
        };
        eventually("only sshd runs", || {
            (!(0..self.servers.len())
                .flat_map(|host| self.pids(host))
                .any(ours))
            .then_some(())
        });
    }

    pub fn cached(&self) -> Vec<String> {
        let entries = fs::read_dir(self.desk.path(CACHE)).unwrap();
        let mut names: Vec<String> = entries
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        // Whatever runs in these namespaces was started from here.
        for (host, name) in self.namespaces.iter().enumerate() {
            self.pids(host)
                .into_iter()
                .for_each(|pid| _ = kill(Pid::from_raw(pid), Signal::SIGKILL));
            let _ = Command::new("ip").args(["netns", "delete", name]).status();
        }
        self.servers.iter_mut().for_each(|server| _ = server.wait());
    }
}
