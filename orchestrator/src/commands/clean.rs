//! The `clean` command. It runs a shell script on each host, so that it works on a full disk and
//! leaves no binary behind.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use futures_util::future::join_all;
use netlr_node::Holder;
use netlr_plan::{Document, TestbedFile, group_by};

use crate::progress::say;
use crate::results::print;
use crate::status::{Fatal, Status};
use crate::testbed::ssh::{Remote, quote};
use crate::testbed::{Runtime, in_use};

/// The script that cleans a host. It removes only files that the user owns, and whose names have
/// the form that we give them, including the hash.
const REMOVE: &str = r#"x=[0-9a-f]; x4=$x$x$x$x; x12=$x4$x4$x4; x16=$x12$x4
remove() { for path; do
    [ -O "$path" ] && [ ! -L "$path" ] || continue
    if [ -n "$dry" ] || rm -rf -- "$path" || [ ! -e "$path" ]; then say removed "$path"; else failed=1; fi
done; }
(while say alive && sleep 0.5; do :; done) 2> /dev/null & trap "kill $!" EXIT
for build in "$directory"/bench_*_$x12; do
    [ -O "$build" ] && [ -d "$build/build" ] || continue
    name=${build##*/}
    [ -z "$install" ] || remove "$install/share/p4/targets/tofino/$name.conf" "$install/share/tofinopd/$name"
    remove "$build"
done
for stem in netlr-bench source; do remove "$directory"/$stem-$x16 "$directory"/$stem-$x16.$x16.partial; done
remove "$directory"/netlr-bench-$x16-[0-9]*[0-9] "$directory"/netlr-build-[0-9]*[0-9] "${TMPDIR:-/tmp}"/netlr-store-??????
case $dry$directory in ./.cache/netlr-bench) rmdir "$directory" 2> /dev/null;; esac
[ -n "$failed" ] || say done"#;

/// Fails if a run holds the host's lock.
async fn check_unused(remote: &Remote) -> Result<()> {
    let list = r#"grep -a @netlr-bench /proc/net/unix | while read -r line; do say "$line"; done; say done"#;
    let printed = remote.run(list, &[]).await?;
    if let Some(holder) = Holder::find(printed.lines.iter().map(String::as_str)) {
        bail!("{}. Clean it when that has ended", in_use(remote, &holder));
    }
    ensure!(
        printed.is_done(),
        "{remote}: its login runs no `sh`. The host said:{}",
        printed.errors
    );
    Ok(())
}

async fn remove(remote: &Remote, file: &TestbedFile, is_switch: bool, dry_run: bool) -> Result<()> {
    let install = match &file.sde {
        Some(sde) if is_switch => sde.install.as_str(),
        _ => "",
    };
    let directory = quote(&file.directory)?;
    let install = quote(install)?;
    let dry = if dry_run { "1" } else { "" };
    let script = format!("directory={directory} install={install} dry={dry} failed=\n{REMOVE}");
    let printed = remote.run(&script, &[]).await?;
    let verb = if dry_run { "would remove" } else { "removed" };
    for path in printed.after("removed") {
        print(&format!("{remote}: {verb} {path}\n"));
    }
    ensure!(
        printed.is_done(),
        "{remote}: something is left. The host said:{}",
        printed.errors
    );
    if printed.after("removed").next().is_none() {
        print(&format!("{remote}: nothing to remove\n"));
    }
    Ok(())
}

/// Cleans the machines, of which the switch's is the first. Stops after the first step that fails.
async fn clean_all(remotes: &[Remote], file: &TestbedFile, dry_run: bool) -> Vec<Result<()>> {
    // Hosts may share a home folder, so no host is cleaned while any is in use.
    let checks = join_all(remotes.iter().map(check_unused)).await;
    if checks.iter().any(Result::is_err) {
        return checks;
    }
    // The switch goes first. Its build folders name what is installed in its SDE, and a host that
    // shares its home folder would remove them.
    if let Err(error) = remove(&remotes[0], file, true, dry_run).await {
        return vec![Err(error)];
    }
    let hosts = remotes[1..].iter();
    join_all(hosts.map(|host| remove(host, file, false, dry_run))).await
}

pub fn clean(testbed: &Path, dry_run: bool) -> Result<Status, Fatal> {
    let file = TestbedFile::parse(&Document::read(testbed)?)?;
    let machines = group_by(&file.hosts, |host| host.login.to_string());
    let remotes = Remote::all(machines.iter().map(|(_, hosts)| &hosts[0].login), &file.ssh)?;
    let outcomes =
        Runtime::start()?.until_stopped(async { Ok(clean_all(&remotes, &file, dry_run).await) });
    let outcomes = outcomes.map_err(Fatal::testbed)?;
    let errors: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    for error in &errors {
        say(&format!("error: {error:#}"));
    }
    Ok(if errors.is_empty() {
        Status::Success
    } else {
        Status::Inconclusive
    })
}
