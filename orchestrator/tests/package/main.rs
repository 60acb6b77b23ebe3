//! Each way to install gives one binary that needs no file of the project.

mod new;
#[path = "../support/mod.rs"]
mod support;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

use support::{BINARY, Desk, PROJECT, tool};

/// Runs a Cargo command that builds our crates, with its products in the desk's `products`. To keep this
/// short, it reuses the dependencies that the tests have built, and optimises none of our own crates.
fn cargo(desk: &Desk, folder: &str, command: &str, arguments: &[&str]) -> String {
    let target = Path::new(BINARY).ancestors().nth(2).unwrap();
    let lock = fs::read_to_string(format!("{PROJECT}/Cargo.lock")).unwrap();
    let own = lock
        .lines()
        .filter_map(|line| line.strip_prefix("name = \"netlr-")?.strip_suffix('"'));
    let output = Command::new("nice")
        .args(["-n19", env!("CARGO"), command])
        .args(own.flat_map(|name| {
            // Stripping also makes every one of these differ from the tests' own build of it.
            ["opt-level=0", "strip=true"]
                .map(|setting| format!("--config=profile.dev.package.netlr-{name}.{setting}"))
        }))
        // Only the objects are shared, so the binary that other tests are running stays as it is.
        .arg(format!("--config=build.build-dir={target:?}"))
        .arg("--target-dir")
        .arg(desk.path("products"))
        .args(arguments)
        .current_dir(folder)
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "cargo {command}: {printed}");
    printed
}

/// The folders in which Cargo notes what it has built of our crates.
fn fingerprints() -> Vec<PathBuf> {
    let target = Path::new(BINARY)
        .ancestors()
        .nth(2)
        .unwrap()
        .to_str()
        .unwrap();
    let pattern = format!(
        "{}/debug/.fingerprint/netlr-*",
        glob::Pattern::escape(target)
    );
    glob::glob(&pattern).unwrap().flatten().collect()
}

/// One test at a time builds, since [`install`] would take another's fingerprints for its own.
fn wait_to_build() -> MutexGuard<'static, ()> {
    static BUILDING: Mutex<()> = Mutex::new(());
    BUILDING.lock().unwrap_or_else(PoisonError::into_inner)
}

fn install(desk: &Desk, root: &str, source: &[&str]) {
    let root = desk.path(root);
    let arguments = [
        &["--locked", "--debug", "--root", root.to_str().unwrap()],
        source,
    ]
    .concat();
    let before = fingerprints();
    cargo(desk, PROJECT, "install", &arguments);
    // Cargo takes a checkout for the same crates as the folder, and would install the last build again.
    for path in fingerprints().iter().filter(|path| !before.contains(path)) {
        fs::remove_dir_all(path).unwrap();
    }
}

/// From an empty folder, while the project's own is hidden.
fn expect_quickstart(desk: &mut Desk, bin: &str) {
    assert_eq!(
        Vec::from_iter(
            fs::read_dir(desk.path(bin))
                .unwrap()
                .map(|entry| entry.unwrap().file_name())
        ),
        ["netlr-bench"]
    );
    desk.binary = desk.path(bin).join("netlr-bench");
    let hide = format!("mount -t tmpfs none '{PROJECT}' && exec \"$@\"");
    desk.prefix = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        &hide,
        "sh",
    ]
    .map(String::from)
    .into();
    let out = format!("out-{}", bin.replace('/', "-"));
    desk.run(&format!(
        "run quickstart --scale 0.05 --set load.duration=500ms --out {out}"
    ))
    .expect(0, "Report: ");
    assert!(
        desk.summary(&out)
            .iter()
            .all(|row| row["linearizable"] == "yes" && row["ok"] != "0")
    );
    desk.run(&format!("copy netlr.p4 {out}"))
        .expect(0, "include/packets.p4");
}

#[test]
fn from_the_folder_from_git_and_from_a_debian_package() {
    let _building = wait_to_build();
    let mut desk = Desk::new();
    let path = |desk: &Desk, name: &str| desk.path(name).display().to_string();
    install(&desk, "folder", &["--path", PROJECT]);
    expect_quickstart(&mut desk, "folder/bin");

    // A repository of the files as they are now, whether or not they are committed.
    let repository = path(&desk, "repository");
    let copy = "mkdir \"$2\" && cd \"$1\" && git ls-files -zco --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -xC \"$2\" \
        && cd \"$2\" && git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test";
    tool("sh", &["-c", copy, "sh", PROJECT, &repository]);
    install(
        &desk,
        "git",
        &["--git", &format!("file://{repository}"), "netlr-bench"],
    );
    expect_quickstart(&mut desk, "git/bin");
    let commit = desk.json("out-git-bin/manifest.json")["tool_commit"]
        .as_str()
        .unwrap()
        .to_owned();
    assert!(
        tool("git", &["-C", &repository, "rev-parse", "HEAD"]).starts_with(&commit),
        "{commit}"
    );

    let package = tool(
        format!("{PROJECT}/scripts/package"),
        &[&path(&desk, "folder/bin/netlr-bench"), &path(&desk, "")],
    );
    assert!(tool("dpkg-deb", &["--field", package.trim(), "Depends"]).contains("libc6 (>= "));
    assert!(
        tool("apt-get", &["install", "--simulate", package.trim()]).contains("Inst netlr-bench")
    );
    desk.write("system/var/lib/dpkg/status", "");
    let root = format!("--root={}", path(&desk, "system"));
    tool(
        "dpkg",
        &[
            &root,
            "--log=/dev/null",
            "--force-not-root,depends,bad-path",
            "--install",
            package.trim(),
        ],
    );
    expect_quickstart(&mut desk, "system/usr/bin");
    assert!(
        desk.read("system/usr/share/bash-completion/completions/netlr-bench")
            .contains("compare")
    );
}
