//! Getting the binary onto the hosts.

use std::fs;
use std::os::unix::fs::MetadataExt;

use crate::lab::{CACHE, HOSTS, Lab, TINY};
use crate::support::BINARY;

#[test]
fn a_binary_is_uploaded_once_and_again_if_it_is_damaged() {
    let lab = Lab::new();
    lab.desk.run(TINY).expect(0, "Report");
    let [name] = &lab.cached()[..] else {
        panic!("{:?}", lab.cached())
    };
    let path = lab.desk.path(CACHE).join(name);
    let inode = || fs::metadata(&path).unwrap().ino();
    let first = inode();
    let mut bytes = fs::read(&path).unwrap();
    lab.desk.run(TINY).expect(0, "Report");
    assert_eq!(inode(), first);
    *bytes.last_mut().unwrap() ^= 1;
    // The relays of the last run may still be ending.
    lab.expect_only_sshd();
    fs::write(&path, bytes).unwrap();
    lab.desk.run(TINY).expect(0, "Report");
    assert_ne!(inode(), first);
}

#[test]
fn a_broken_upload_is_never_run() {
    let lab = Lab::new();
    lab.desk.script(
        "bin/cat",
        "#!/bin/sh\nhead -c 100000; /bin/cat > /dev/null\n",
    );
    (0..HOSTS).for_each(|host| lab.login_script(host, "PATH=$HOME/bin:$PATH"));
    lab.desk.run(TINY).expect(3, "damaged or cut short");
    lab.expect_only_sshd();
    assert_eq!(lab.cached(), [""; 0]);

    // Each login mounts the small disk in a namespace of its own, which ends with it.
    lab.desk.script(
        "small-disk",
        "#!/bin/sh\nmount -t tmpfs -o size=1m small ca*che* && exec sh -c \"$SSH_ORIGINAL_COMMAND\"\n",
    );
    (0..HOSTS).for_each(|host| lab.login_script(host, "exec unshare --mount ./small-disk"));
    lab.desk
        .run(TINY)
        .expect(3, "No space left on device")
        .expect(3, "set `directory`");
}

#[test]
fn a_binary_for_another_cpu_is_explained() {
    let lab = Lab::new();
    let mut foreign = fs::read("/bin/true").unwrap();
    // The machine in its ELF header becomes one that does not exist.
    foreign[18..20].copy_from_slice(&[0xfe, 0xfe]);
    fs::write(lab.desk.path("foreign"), foreign).unwrap();
    lab.testbed("identity_file: user", "binary: foreign");
    lab.desk
        .run(TINY)
        .expect(3, "does not run on 192.0.2.2:22")
        .expect(3, "another CPU or an older glibc")
        .expect(3, "`binary`");
}

/// The real source takes too long, so this one builds a program that hands over to the real binary.
#[test]
fn a_host_builds_its_own_binary_once() {
    let lab = Lab::new();
    let desk = &lab.desk;
    desk.write(
        "source/Cargo.toml",
        "[package]\nname = \"netlr-bench\"\nversion = \"0.1.0\"\nedition = \"2024\"\n",
    );
    desk.write(
        "source/Cargo.lock",
        "version = 4\n\n[[package]]\nname = \"netlr-bench\"\nversion = \"0.1.0\"\n",
    );
    desk.write("source/src/main.rs", "fn main() { not_rust }");
    let toolchain = std::path::Path::new(env!("CARGO")).parent().unwrap();
    lab.login_script(1, &format!("PATH={}:$PATH", toolchain.display()));
    lab.testbed("identity_file: user", "build: source");
    desk.run(TINY)
        .expect(3, "cannot build netlr-bench")
        .expect(3, "could not compile");

    let run = format!(
        "std::process::Command::new({BINARY:?}).args(std::env::args().skip(1)).status().unwrap();"
    );
    desk.write(
        "source/src/main.rs",
        &format!("fn main() {{ std::fs::write(\"ran\", \"\").unwrap(); {run} }}"),
    );
    desk.run(TINY)
        .expect(0, "building netlr-bench on 192.0.2.2:22");
    assert!(desk.path("ran").exists());
    desk.write("source/target/junk", "");
    assert!(
        !desk
            .run(TINY)
            .expect(0, "Report")
            .stderr
            .contains("building")
    );
    desk.run("clean --testbed lab.yaml")
        .expect(0, "netlr-build-");
    assert_eq!(lab.cached(), [""; 0]);
}
