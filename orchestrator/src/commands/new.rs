//! `new`: writes the crate in `examples/protocol` under the user's name for it.

use std::fs;
use std::path::{self, Path};

use anyhow::{Context, Result, anyhow, ensure};
use include_dir::{Dir, DirEntry, include_dir};
use netlr_api::Protocol;
use netlr_protocols::UNREPLICATED;
use serde_json::json;

use crate::registry;
use crate::results::print;
use crate::status::{Fatal, Status};

static TEMPLATE: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/examples/protocol");
/// The template's name for its protocol, in its text and in its files' names.
const PLACEHOLDER: &str = "my-protocol";

const OWN_MANIFEST: &str = include_str!("../../../Cargo.toml");
/// With this, the crate gets the versions of its dependencies that were tested.
const OWN_LOCK: &str = include_str!("../../../Cargo.lock");
const OWN_CARGO_CONFIG: &str = include_str!("../../../.cargo/config.toml");
/// The heading in our manifest from which its profiles are for our tests alone.
const TEST_PROFILES: &str = "# Only the tests use these.";

/// Names that Cargo keeps for itself.
const RESERVED: [&str; 5] = ["build", "deps", "examples", "incremental", "test"];

pub fn new(directory: &Path, from: Option<&str>) -> Result<Status, Fatal> {
    let name = protocol_name(directory)?;
    let manifest = manifest(&name, &dependency(from)?);
    let is_taken = directory.exists()
        && !fs::read_dir(directory).is_ok_and(|mut entries| entries.next().is_none());
    if is_taken {
        let path = directory.display();
        return Err(
            anyhow!("{path} exists, and is never overwritten; name a new or empty folder").into(),
        );
    }
    write(&directory.join("Cargo.toml"), &manifest)?;
    write(&directory.join("Cargo.lock"), OWN_LOCK)?;
    write(&directory.join(".cargo/config.toml"), OWN_CARGO_CONFIG)?;
    write(&directory.join(".gitignore"), "/target\n/results\n")?;
    copy_template(&TEMPLATE, directory, &name)?;

    let path = directory.to_string_lossy();
    let quoted = shlex::try_quote(&path)?;
    print(&format!(
        "Wrote the protocol `{name}` to {path}. The first build takes several minutes. Next:\n\n  \
         cd {quoted}\n  cargo run -- explore --protocol {name}\n  cargo run -- run {name} --testbed sim\n"
    ));
    Ok(Status::Success)
}

/// The folder's name in lower case, with `-` for whatever a name cannot have.
fn protocol_name(directory: &Path) -> Result<String> {
    let absolute = directory
        .canonicalize()
        .or_else(|_| path::absolute(directory))?;
    let folder = absolute.file_name().unwrap_or_default().to_string_lossy();
    let plain = |letter: char| {
        if letter.is_ascii_alphanumeric() || letter == '_' {
            letter
        } else {
            '-'
        }
    };
    let name: String = folder.to_lowercase().chars().map(plain).collect();

    let place = directory.display();
    let probe = Protocol {
        name: name.clone().leak(),
        ..UNREPLICATED
    };
    probe
        .check()
        .map_err(|cause| anyhow!("{place}: the protocol is named after the folder, and {cause}"))?;
    let is_dependency = OWN_LOCK.contains(&format!("name = \"{name}\"\n"));
    ensure!(
        registry::protocols().find(&name).is_none()
            && !RESERVED.contains(&name.as_str())
            && !is_dependency,
        "{place}: the protocol is named after the folder, and `{name}` is taken; choose another name"
    );
    Ok(name)
}

/// The source of the dependency on netlr-bench, as Cargo writes it.
fn dependency(from: Option<&str>) -> Result<String> {
    if let Some(url) = from.and_then(git_url) {
        return Ok(format!("git = {}", json!(url)));
    }
    let path = Path::new(from.unwrap_or(env!("CARGO_MANIFEST_DIR")));
    let manifest = fs::read_to_string(path.join("Cargo.toml")).unwrap_or_default();
    let cause = match from {
        Some(from) => format!("--from: {from} is no checkout of netlr-bench"),
        None => "the source that this binary was built from is not on this machine".into(),
    };
    ensure!(
        manifest.contains("name = \"netlr-bench\"") && path.join("api").is_dir(),
        "{cause}; give --from the folder of a checkout, or the URL of its git repository"
    );
    Ok(format!(
        "path = {}",
        json!(path.canonicalize()?.to_string_lossy())
    ))
}

/// `None` for a path. Cargo lacks git's short form `user@host:path`, so that is spelled out.
fn git_url(from: &str) -> Option<String> {
    if from.contains("://") {
        return Some(from.into());
    }
    let (login, path) = from
        .split_once(':')
        .filter(|(login, _)| login.contains('@'))?;
    Some(format!("ssh://{login}/{path}"))
}

fn manifest(name: &str, dependency: &str) -> String {
    // Cargo reads profiles from the root crate alone, so ours are copied.
    let start = OWN_MANIFEST.find("[profile.dev]").unwrap_or_default();
    let end = OWN_MANIFEST
        .find(TEST_PROFILES)
        .unwrap_or(OWN_MANIFEST.len());
    let profiles = OWN_MANIFEST[start..end].trim_end();
    format!(
        r#"[package]
name = "{name}"
version = "0.1.0"
edition = "2024"
publish = false

[dependencies]
netlr-bench = {{ {dependency} }}

# This crate is a workspace of its own, even inside another.
[workspace]

# A search simulates millions of operations, so even `cargo run` optimises.
{profiles}
"#
    )
}

fn copy_template(template: &Dir<'_>, directory: &Path, name: &str) -> Result<()> {
    for entry in template.entries() {
        match entry {
            DirEntry::Dir(inner) => copy_template(inner, directory, name)?,
            DirEntry::File(file) => {
                let path = file.path().to_string_lossy().replace(PLACEHOLDER, name);
                // In our own workspace, the template's test can name only our binary.
                let text = file.contents_utf8().unwrap_or_default();
                let text = text.replace("BIN_EXE_netlr-bench", &format!("BIN_EXE_{PLACEHOLDER}"));
                write(&directory.join(path), &text.replace(PLACEHOLDER, name))?;
            }
        }
    }
    Ok(())
}

fn write(path: &Path, text: &str) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))
        .and_then(|()| fs::write(path, text))
        .with_context(|| format!("cannot write {}", path.display()))
}
