//! A user's crate from `new`, outside the workspace, on every testbed.

use std::fs::{self, File};
use std::net::TcpListener;
use std::process::{Child, Command};

use nix::unistd::geteuid;

use crate::support::{BINARY, Desk, PATIENT, PROJECT, eventually, tool};
use crate::{cargo, wait_to_build};

/// An sshd on loopback, which lets this user in with the desk's key.
struct Sshd(Child);

impl Sshd {
    /// Also writes `lab.yaml`, whose hosts are all this one.
    fn start(desk: &Desk) -> Self {
        let home = desk.path("").display().to_string();
        for key in ["user", "host"] {
            tool(
                "ssh-keygen",
                &[
                    "-q",
                    "-N",
                    "",
                    "-t",
                    "ed25519",
                    "-f",
                    &format!("{home}{key}"),
                ],
            );
        }
        if geteuid().is_root() {
            fs::create_dir_all("/run/sshd").unwrap();
        }
        let address = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        let config = format!(
            "ListenAddress {address}\nHostKey {home}host\nAuthorizedKeysFile {home}user.pub\nStrictModes no\n\
             PasswordAuthentication no\nPidFile none\nSetEnv HOME={home}\n"
        );
        desk.write("sshd_config", &config);
        desk.write(
            ".ssh/known_hosts",
            &format!("[127.0.0.1]:{} {}", address.port(), desk.read("host.pub")),
        );
        let host = format!("ssh: '{address}', address: 127.0.0.1");
        let testbed = format!(
            "ssh: {{identity_file: user}}\ndirectory: {home}cache\nswitch: {{{host}}}\nhosts: [{{{host}, roles: [replica, client], slots: 5}}]"
        );
        desk.write("lab.yaml", &testbed);
        let server = Command::new("/usr/sbin/sshd")
            .args(["-D", "-e", "-f", &format!("{home}sshd_config")])
            .stderr(File::create(desk.path("sshd.log")).unwrap())
            .spawn();
        let server = Self(server.unwrap());
        eventually("sshd listens", || {
            desk.read("sshd.log")
                .contains("Server listening")
                .then_some(())
        });
        server
    }
}

impl Drop for Sshd {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_new_crate_builds_passes_its_search_and_runs_on_every_testbed() {
    let _building = wait_to_build();
    let mut desk = Desk::new();
    desk.start_with(&["new", "Fast Copy", "--from", PROJECT])
        .finish()
        .expect(0, "explore --protocol fast-copy");
    let folder = desk.path("Fast Copy").display().to_string();
    let build = |desk: &Desk| cargo(desk, &folder, "build", &["--offline"]);
    let printed = build(&desk);
    assert!(!printed.contains("warning"), "{printed}");
    let tested = cargo(&desk, &folder, "test", &["--offline", "--test", "explore"]);
    assert!(tested.contains("1 passed"), "{tested}");

    desk.binary = desk.path("products/debug/fast-copy");
    desk.run("list")
        .expect(0, "The highest rate of fast-copy")
        .expect(0, "fast-copy.p4")
        .expect(0, "hermes");
    desk.run("plan fast-copy --testbed sim")
        .expect(0, "9 trials");
    desk.write(
        "both.yaml",
        &format!(
            "{{workload: {{keys: 5, write_ratio: 50%}}, load: {{rate: 100, duration: 1s, {PATIENT}}},
            sweep: {{protocol: [fast-copy, cr], options.multicast: [true, false]}}}}"
        ),
    );
    let _sshd = Sshd::start(&desk);
    for testbed in ["sim", "local", "lab.yaml"] {
        let _ = fs::remove_dir_all(desk.path("out"));
        desk.run(&format!("run both.yaml --testbed {testbed} --out out"))
            .expect(0, "fast-copy");
        let rows = desk.summary("out");
        assert_eq!(rows.len(), 3);
        for row in &rows {
            assert!(
                row["ok"] == row["scheduled"] && row["linearizable"] == "yes",
                "{testbed}: {row:?}"
            );
        }
        let multicast = |trial: &str| desk.count(trial, "switch", "packets_multicast");
        assert!(multicast("001-fast-copy") > 20 && multicast("002-fast-copy") == 0);
        assert!(desk.count("001-fast-copy", "replica-0", "pushes") > 20);
    }
    assert!(
        desk.json("out/manifest.json")["tool_commit"]
            .as_str()
            .unwrap()
            .contains('+')
    );

    // A colleague who has only the plain tool can read the results.
    let own_binary = std::mem::replace(&mut desk.binary, BINARY.into());
    let table = desk.read("out/summary.csv");
    desk.run("report out").expect(0, "fast-copy");
    assert_eq!(desk.read("out/summary.csv"), table);
    desk.binary = own_binary;

    // The assertion now fails whenever two writes of a key overlap.
    desk.edit(
        "Fast Copy/src/replica.rs",
        "latest >= pending.version",
        "latest == pending.version",
    );
    build(&desk);
    desk.run("explore --protocol fast-copy --out case.yaml")
        .expect(1, "a key's version never falls")
        .expect(1, "Replay: fast-copy run case.yaml");
    assert!(desk.read("case.yaml").contains("clients: 1"));
    desk.run("run case.yaml --testbed sim").expect(1, "crash");
}
