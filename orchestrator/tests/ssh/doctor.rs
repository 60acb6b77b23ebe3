//! `init` and `doctor`.

use crate::lab::{HOSTS, Lab, TINY, address};

const DOCTOR: &str = "doctor --testbed lab.yaml";

#[test]
fn a_first_result_takes_three_commands() {
    let lab = Lab::new();
    let desk = &lab.desk;
    for host in 0..HOSTS {
        lab.ip(host, &format!("link add docker0 up type bridge; addr add 198.51.100.1/24 dev docker0; addr add 203.0.113.{}/24 dev eth0", host + 1));
    }
    desk.write(
        ".ssh/config",
        &format!(
            "IdentityFile ~/user\nHost third\n HostName {}\n Port 2222\n",
            address(2)
        ),
    );
    desk.run("init --hosts 192.0.2.1 192.0.2.2 192.0.2.2:23")
        .expect(3, "cannot connect to 192.0.2.2:23");
    desk.run("init --hosts 192.0.2.1 192.0.2.2 third")
        .expect(0, "Wrote testbed.yaml");
    let text = desk.read("testbed.yaml");
    assert!(
        text.contains("address: \"203.0.113.3\", roles: [client]") && !text.contains("198.51"),
        "{text}"
    );
    let report = desk
        .run("doctor --testbed testbed.yaml")
        .expect(0, "Failures: 0")
        .stdout;
    for check in [
        "login",
        "binary",
        "lock",
        "address",
        "MTU",
        "buffers",
        "disk",
        "governor",
        "Redis",
        "clock",
        "data path",
    ] {
        assert!(
            report
                .lines()
                .any(|line| line.get(9..).is_some_and(|rest| rest.starts_with(check))),
            "{check}: {report}"
        );
    }
    desk.run(&TINY.replace("lab.yaml", "testbed.yaml"))
        .expect(0, "Report");
    lab.expect_only_sshd();
}

#[test]
fn each_fault_of_a_host_is_found_with_its_mend() {
    let lab = Lab::new();
    let desk = &lab.desk;
    desk.script(
        "neglected",
        "#!/bin/sh\nmount -t tmpfs -o size=200m small ca\\ che* && mount -t tmpfs fake /sys/devices/system/cpu &&
         mkdir -p /sys/devices/system/cpu/cpufreq/policy0 && echo powersave > /sys/devices/system/cpu/cpufreq/policy0/scaling_governor &&
         mount --bind /dev/null $(readlink -f \"$(command -v redis-server)\") && cp cached/* ca\\ che* && exec sh -c \"$SSH_ORIGINAL_COMMAND\"\n",
    );
    desk.run(DOCTOR).expect(0, "");
    lab.shell("cp -r ca*che* cached");
    lab.login_script(1, "exec unshare --mount ./neglected");
    lab.ip(2, "link set eth0 mtu 1300");
    let report = desk.run(DOCTOR).expect(3, "full ones do not").stdout;
    for fix in [
        "run `netlr-bench clean`",
        "cpupower",
        "redis-server",
        "1300 bytes",
        "mtu 1500",
    ] {
        assert!(report.contains(fix), "{fix}: {report}");
    }
    desk.run(TINY)
        .expect(0, "warning: governor on 192.0.2.2:22");
    desk.run(&format!("{TINY} --set replica.store=redis --out never"))
        .expect(3, "Redis on 192.0.2.2:22");
    assert!(!desk.path("never").exists());

    lab.login_script(1, "");
    lab.drop_input(2, "meta l4proto udp");
    desk.run(DOCTOR).expect(
        3,
        "data path  192.0.2.3:2222\n                    the switch does not answer",
    );
    desk.edit("lab.yaml", "address: 192.0.2.2", "address: 192.0.2.99");
    desk.edit("lab.yaml", "192.0.2.3:2222", "192.0.2.3:23");
    desk.run(DOCTOR)
        .expect(3, "cannot use the address 192.0.2.99")
        .expect(3, "is the host up")
        .expect(3, "not tried");
}
