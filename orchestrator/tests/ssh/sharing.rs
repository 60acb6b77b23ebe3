//! Machines that others use too.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use nix::sys::signal::Signal;

use crate::lab::{CACHE, HOSTS, Lab, TINY};
use crate::support::{expect_gone, signal};

const LONG: &str = "run long.yaml --testbed lab.yaml --out out";

fn with_a_long_experiment() -> Lab {
    let lab = Lab::new();
    let experiment = "{protocol: netlr, replica.store: redis, workload.keys: 9, load: {rate: 2k, warmup: 0s, duration: 150s}}";
    lab.desk.write("long.yaml", experiment);
    lab
}

#[test]
fn a_second_user_sees_who_has_the_testbed_and_can_wait() {
    let lab = with_a_long_experiment();
    let desk = &lab.desk;
    let first = desk.start(LONG);
    desk.agents("001-netlr", &[]);
    let holder = format!("process {}: run long.yaml", first.pid());
    // From here on, logins are another user's, with another directory.
    fs::set_permissions(desk.path(""), fs::Permissions::from_mode(0o755)).unwrap();
    lab.shell("mkdir -m 777 theirs");
    let switch_user =
        "exec setpriv --reuid 65534 --regid 65534 --clear-groups sh -c \"$SSH_ORIGINAL_COMMAND\"";
    (0..HOSTS).for_each(|host| lab.login_script(host, switch_user));
    desk.edit("lab.yaml", "/ca che", "/theirs/ca che");
    desk.run(TINY)
        .expect(3, &holder)
        .expect(3, "by root@")
        .expect(3, "add --wait");
    desk.run(&format!("{TINY} --wait 100ms"))
        .expect(3, "wait for longer");
    desk.run("doctor --testbed lab.yaml").expect(3, &holder);
    desk.run("clean --testbed lab.yaml").expect(3, &holder);
    lab.login_script(
        0,
        &format!(
            "echo $PPID > {}; {switch_user}",
            desk.path("session").display()
        ),
    );
    let second = desk.start(&format!("{TINY} --wait"));
    second.wait_for("waiting: ");
    // The wait outlives its connection.
    signal(
        desk.read("session").trim().parse().unwrap(),
        Signal::SIGKILL,
    );
    signal(first.pid(), Signal::SIGKILL);
    second.finish().expect(0, "Report");
}

#[test]
fn the_lock_of_a_frozen_holder_lapses() {
    let lab = with_a_long_experiment();
    lab.testbed("identity_file: user, timeout: 3s", "");
    let first = lab.desk.start(LONG);
    let agents = lab.desk.agents("001-netlr", &["switch", "client-0"]);
    signal(first.pid(), Signal::SIGSTOP);
    lab.desk
        .run(&format!("{TINY} --wait"))
        .expect(0, "waiting: ");
    expect_gone(&agents);
}

#[test]
fn a_machine_under_two_names_does_not_lock_itself_out() {
    let lab = Lab::new();
    lab.desk.edit(
        "lab.yaml",
        "hosts: [",
        "hosts: [{ssh: root@192.0.2.1, address: 192.0.2.1, roles: client}, ",
    );
    lab.desk.run(TINY).expect(0, "Report");
}

#[test]
fn what_a_run_makes_is_private_and_clean_removes_only_that() {
    let lab = with_a_long_experiment();
    let desk = &lab.desk;
    let running = desk.start(LONG);
    desk.agents("001-netlr", &[]);
    let listening: String = (0..HOSTS)
        .map(|host| lab.run_on(host, &["ss", "-Hltnp"]))
        .collect();
    let ours: Vec<&str> = listening
        .lines()
        .filter(|line| !line.contains("sshd"))
        .collect();
    assert!(
        ours.len() == 1 && ours[0].contains(" 127.0.0.1:"),
        "{listening}"
    );
    for name in lab.cached().iter().map(String::as_str).chain([""]) {
        assert_eq!(
            fs::metadata(desk.path(CACHE).join(name))
                .unwrap()
                .permissions()
                .mode()
                & 0o77,
            0
        );
    }
    drop(running);
    lab.expect_only_sshd();

    let theirs = [
        "bench_notes_0123456789ab",
        "netlr-bench-0123456789abcdef",
        "netlr-bench-notes",
        "thesis.tex",
    ];
    let cut_short = "netlr-bench-0123456789abcdef.0123456789abcdef.partial";
    [theirs[0], theirs[2], theirs[3], cut_short]
        .iter()
        .for_each(|name| desk.write(&format!("{CACHE}/{name}"), ""));
    symlink(desk.path("user"), desk.path(CACHE).join(theirs[1])).unwrap();
    desk.run("clean --testbed lab.yaml --dry-run")
        .expect(0, "would remove");
    assert_eq!(lab.cached().len(), 6);
    desk.run("clean --testbed lab.yaml").expect(0, cut_short);
    assert_eq!(lab.cached(), theirs);
    desk.run("clean --testbed lab.yaml")
        .expect(0, "nothing to remove");
}
