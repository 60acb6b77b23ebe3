//! SSH as people have it set up.

use std::fs;

use crate::lab::{Lab, TINY, address};
use crate::support::{BINARY, Finished, tool};

#[test]
fn host_keys_are_checked() {
    let lab = Lab::new();
    let desk = &lab.desk;
    lab.known_hosts("host_ecdsa");
    tool(
        "ssh-keygen",
        &[
            "-q",
            "-H",
            "-f",
            desk.path(".ssh/known_hosts").to_str().unwrap(),
        ],
    );
    assert!(desk.read(".ssh/known_hosts").starts_with("|1|"));
    desk.run(TINY).expect(0, "Report");

    lab.known_hosts("other");
    desk.run(TINY)
        .expect(3, "host key has changed")
        .expect(3, "known_hosts:");
    lab.known_hosts("host_ed25519");
    let known = desk.read(".ssh/known_hosts");
    desk.write(
        ".ssh/known_hosts",
        &format!("{known}@revoked * {}", desk.read("host_ed25519.pub")),
    );
    desk.run(TINY).expect(3, "is revoked");
    desk.write(
        ".ssh/known_hosts",
        &known.replace("[192.0.2.3]:2222", "192.0.2.3"),
    );
    let refusal = desk
        .run(TINY)
        .expect(3, "unknown host")
        .expect(3, "ssh-keyscan -p 2222 192.0.2.3 >>");
    lab.shell(&advice(&refusal));
    desk.run(TINY).expect(0, "Report");
    desk.write(
        ".ssh/known_hosts",
        &format!("*192.0.2.*,!192.0.2.2 {}", desk.read("host_ed25519.pub")),
    );
    desk.write(".ssh/config", "StrictHostKeyChecking no\n");
    desk.run(TINY)
        .expect(3, "192.0.2.2:22: unknown host")
        .expect(3, "Not honoured here: `StrictHostKeyChecking no`");
}

fn advice(refusal: &Finished) -> String {
    refusal
        .stderr
        .split_once("add it with `")
        .unwrap()
        .1
        .split('`')
        .next()
        .unwrap()
        .into()
}

/// The second host takes logins only from the first, and the third only from the second.
fn behind_bastions() -> Lab {
    let lab = Lab::new();
    (1..3).for_each(|host| {
        lab.drop_input(
            host,
            &format!("ip saddr != {} tcp dport {{ 22, 2222 }}", address(host - 1)),
        )
    });
    lab.testbed("", "");
    for (login, alias) in [
        ("'192.0.2.1:22'", "gate"),
        ("'192.0.2.2:22'", "node-1"),
        ("'192.0.2.3:2222'", "node-2"),
    ] {
        lab.desk.edit("lab.yaml", login, alias);
    }
    let key = lab.desk.path("user").display().to_string();
    lab.desk.write(
        ".ssh/config",
        &format!("Include conf.d/*\nHost *\n  User root\n  IdentityFile {key}\n"),
    );
    lab.desk.write(
        ".ssh/conf.d/lab",
        "Host gate\n HostName 192.0.2.1\nHost node-1\n HostName 192.0.2.2\nHost node-2\n HostName 192.0.2.3\n Port 2222\n \
         ProxyJump gate,root@192.0.2.2:22\nMatch originalhost node-*\n ProxyJump gate\n",
    );
    lab
}

#[test]
fn hosts_are_reached_through_jump_hosts_on_shared_connections() {
    let lab = behind_bastions();
    let desk = &lab.desk;
    desk.run(&format!("{TINY} --set repeats=3"))
        .expect(0, "Report");
    // The second host is there under two names.
    assert_eq!([0, 1, 2].map(|host| lab.logins(host)), [1, 2, 1]);
    desk.edit(".ssh/conf.d/lab", "gate,root@192.0.2.2:22", "node-1");
    desk.run(TINY).expect(0, "Report");
    lab.expect_only_sshd();

    desk.edit(
        "lab.yaml",
        "ssh: {}",
        "ssh: {config: whole, known_hosts: .ssh/known_hosts}",
    );
    let known = desk.path(".ssh/known_hosts").display().to_string();
    let whole = desk
        .read(".ssh/config")
        .replace("Include conf.d/*\n", &desk.read(".ssh/conf.d/lab"));
    desk.write("whole", &format!("{whole}  UserKnownHostsFile {known}\n"));
    desk.edit(".ssh/known_hosts", "[192.0.2.3]", "[elsewhere]");
    lab.shell(&advice(&desk.run(TINY).expect(3, "node-2: unknown host")));
    desk.run(TINY).expect(0, "Report");

    desk.edit("whole", "Port 2222", "Port 2223");
    desk.run(TINY).expect(
        3,
        "node-2: its jump host node-1: it cannot reach 192.0.2.3:2223",
    );
    desk.edit("whole", "Host gate\n", "Host gate\n ProxyJump node-1\n");
    desk.run(TINY).expect(2, "leads in a circle");
}

#[test]
fn a_proxy_command_and_a_key_alias_work_and_other_directives_are_named() {
    let lab = behind_bastions();
    let desk = &lab.desk;
    let proxy = "ssh -F none -i user -o UserKnownHostsFile=.ssh/known_hosts -W %h:%p 192.0.2.1";
    desk.write(
        ".ssh/conf.d/a",
        &format!("Host node-1\n ProxyCommand {proxy}\n HostKeyAlias second\n"),
    );
    desk.edit(".ssh/conf.d/lab", "gate,root@192.0.2.2:22", "node-1");
    desk.edit(".ssh/known_hosts", "192.0.2.2 ", "second ");
    desk.run(TINY).expect(0, "Report");
    desk.write(".ssh/conf.d/b", "\nBindAddress 192.0.2.4\n");
    desk.run(TINY)
        .expect(2, "`BindAddress 192.0.2.4`")
        .expect(2, "conf.d/b:2");
    desk.edit("lab.yaml", "node-1", "'$(touch${IFS}pwned)'");
    desk.run(TINY).expect(2, "no user or host is called by");
}

#[test]
fn keys_come_from_the_agent_or_are_unlocked_once() {
    let mut lab = Lab::new();
    lab.testbed("identity_file: other", "");
    lab.desk.run(TINY).expect(3, "cannot log in as `root`");

    lab.shell("cp user plain && ssh-keygen -q -p -N 'open sesame' -f user");
    lab.testbed("identity_file: user", "");
    lab.desk
        .run(TINY)
        .expect(3, "has a passphrase, so run `ssh-add");
    lab.desk.script(
        "on-terminal",
        &format!("#!/bin/sh\nIFS=' '; arguments='{TINY}'; exec {BINARY} $arguments\n"),
    );
    let typing = "until grep -qs Passphrase screen; do sleep 0.05; done; echo 'open sesame'; until grep -qs 'Report\\|error' screen; do sleep 0.05; done";
    assert!(
        lab.shell(&format!("({typing}) | script -qfec ./on-terminal screen"))
            .contains("Report")
    );

    lab.desk.script(
        "askpass",
        "#!/bin/sh\n[ -e asked ] && echo 'open sesame' || echo wrong; echo >> asked\n",
    );
    lab.desk
        .environment
        .push(("SSH_ASKPASS".into(), lab.desk.path("askpass")));
    lab.desk.run(TINY).expect(0, "Report");
    assert_eq!(lab.desk.read("asked").len(), 2);

    // The server hangs up after six wrong keys.
    let others = "for n in 1 2 3 4 5 6 7; do ssh-keygen -q -N '' -t ed25519 -f k$n; done";
    lab.shell(&format!(
        "{others}; eval $(ssh-agent -s -a $HOME/agent 2> /dev/null); ssh-add -q k? plain"
    ));
    lab.desk.environment = vec![("SSH_AUTH_SOCK".into(), lab.desk.path("agent"))];
    lab.desk.run(TINY).expect(0, "Report");
    lab.shell("export SSH_AUTH_SOCK=$HOME/agent; ssh-add -qD; ssh-add -q other plain");
    lab.testbed("", "");
    lab.desk.run(TINY).expect(0, "Report");
    lab.desk.write(".ssh/config", "IdentitiesOnly yes\n");
    lab.desk.run(TINY).expect(3, "cannot log in");
}

#[test]
fn every_usual_kind_of_key_logs_in() {
    let mut lab = Lab::new();
    lab.desk.script("askpass", "#!/bin/sh\necho sesame\n");
    lab.desk
        .environment
        .push(("SSH_ASKPASS".into(), lab.desk.path("askpass")));
    for kind in [
        "rsa -b 2048 -N sesame",
        "rsa -b 2048 -m PEM -N sesame",
        "ecdsa -N sesame",
        "ecdsa -m PEM -N ''",
    ] {
        lab.shell(&format!(
            "rm user user.pub; ssh-keygen -q -f user -t {kind}"
        ));
        lab.desk.run(TINY).expect(0, "Report");
    }
    lab.shell(
        "ssh-keygen -q -N '' -t ed25519 -f authority; ssh-keygen -q -s authority -I me -n root other.pub",
    );
    lab.testbed("identity_file: other", "");
    lab.desk.run(TINY).expect(0, "Report");
}

#[test]
fn names_and_paths_stay_text() {
    let lab = Lab::new();
    let desk = &lab.desk;
    let name = "a b'c\"$(touch pwned)`touch pwned`;*";
    desk.write(&format!("{name}.yaml"), "{protocol: cr, switch.program: \"it's $(touch pwned).p4\", load: {rate: 100, warmup: 0s, duration: 50ms}}");
    fs::copy(
        concat!(env!("CARGO_MANIFEST_DIR"), "/switch/programs/forward.p4"),
        desk.path("it's $(touch pwned).p4"),
    )
    .unwrap();
    desk.start_with(&[
        "run",
        &format!("{name}.yaml"),
        "--testbed",
        "lab.yaml",
        "--out",
        name,
    ])
    .finish()
    .expect(0, name);
    desk.run("doctor --testbed lab.yaml").expect(0, "");
    desk.run("clean --testbed lab.yaml").expect(0, "removed");
    assert_eq!(
        tool("find", &[desk.path("").to_str().unwrap(), "-name", "pwned"]),
        ""
    );
}

#[test]
fn noisy_login_scripts_and_tcsh_do_no_harm() {
    let lab = Lab::new();
    lab.login_script(0, "printf 'Welcome \\377, no newline'");
    lab.login_script(1, "exec tcsh -f -c \"$SSH_ORIGINAL_COMMAND\"");
    lab.login_script(2, "seq 500000 >&2; seq 500000");
    lab.desk
        .run(&format!("{TINY} --out out"))
        .expect(0, "Report");
    lab.desk
        .run("init --hosts 192.0.2.1,192.0.2.2,192.0.2.3:2222 --identity-file user")
        .expect(0, "Wrote");
    lab.desk
        .run("clean --testbed lab.yaml")
        .expect(0, "removed");
}
