//! Installs netlr-bench on a host: as a binary, or as source that the host builds.

use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use crc::{CRC_32_CKSUM, Crc, Table};
use netlr_plan::Binary;

use super::ssh::{Remote, quote};
use crate::programs::sha256;
use crate::progress::say;

/// The running binary. This path still works after a rebuild has replaced the binary's file.
const OWN_BINARY: &str = "/proc/self/exe";
/// The folders of a checkout that are not uploaded.
const NOT_SOURCE: [&str; 3] = ["target", "results", ".git"];
const MAX_SOURCE_BYTES: usize = 64 << 20;

pub struct Upload {
    is_source: bool,
    /// The name of the program that the source builds.
    package: String,
    /// A hash of `bytes`, which is part of the file's name on the host.
    hash: String,
    /// The checksum as `cksum` prints it. Every host has that command, and it reads gigabytes a
    /// second.
    checksum: String,
    bytes: Vec<u8>,
}

fn cksum(bytes: &[u8]) -> String {
    static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_CKSUM);
    let mut digest = CRC.digest();
    let length = bytes.len() as u64;
    digest.update(bytes);
    // POSIX appends the length, least significant byte first, in as few bytes as it needs.
    let length_bytes = 8 - length.leading_zeros() as usize / 8;
    digest.update(&length.to_le_bytes()[..length_bytes]);
    format!("{} {length}", digest.finalize())
}

/// Adds `folder` to `archive`. Entries are sorted, so that the same files give the same archive.
fn pack(archive: &mut tar::Builder<Vec<u8>>, root: &Path, folder: &Path) -> Result<()> {
    let mut entries = fs::read_dir(root.join(folder))?.collect::<Result<Vec<_>, _>>()?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let name = folder.join(entry.file_name());
        if NOT_SOURCE.iter().any(|other| name == Path::new(other)) {
            continue;
        } else if entry.file_type()?.is_dir() {
            pack(archive, root, &name)?;
        } else if entry.path().is_file() {
            let size = archive.get_ref().len() as u64 + entry.path().metadata()?.len();
            ensure!(
                size < MAX_SOURCE_BYTES as u64,
                "it is over 64 MiB by {}; name a clean checkout",
                name.display()
            );
            archive.append_path_with_name(entry.path(), &name)?;
        }
    }
    Ok(())
}

/// Returns the first `name` in a manifest, which is the package's. A crate from `new` has its own.
fn package_name(manifest: &[u8]) -> Option<String> {
    let text = String::from_utf8_lossy(manifest);
    let line = text.lines().find(|line| line.starts_with("name"))?;
    line.split('"').nth(1).map(String::from)
}

impl Upload {
    pub fn read(binary: &Binary) -> Result<Self> {
        let read =
            |path: &Path| fs::read(path).with_context(|| format!("cannot read {}", path.display()));
        let bytes = match binary {
            Binary::Running => read(OWN_BINARY.as_ref())?,
            Binary::File(path) => read(path)?,
            Binary::Source(root) => {
                let mut archive = tar::Builder::new(Vec::new());
                archive.mode(tar::HeaderMode::Deterministic);
                pack(&mut archive, root, "".as_ref())
                    .with_context(|| format!("cannot pack {}", root.display()))?;
                archive.into_inner()?
            }
        };
        let is_source = matches!(binary, Binary::Source(_));
        let package = match binary {
            Binary::Source(root) => package_name(&read(&root.join("Cargo.toml"))?),
            _ => None,
        };
        Ok(Self {
            is_source,
            package: package.unwrap_or_else(|| env!("CARGO_PKG_NAME").into()),
            hash: sha256(&bytes)[..16].into(),
            checksum: cksum(&bytes),
            bytes,
        })
    }

    /// Makes sure that the host has the binary, and returns its path.
    pub async fn install(&self, remote: &Remote, directory: &str) -> Result<String> {
        let stem = if self.is_source {
            "source"
        } else {
            "netlr-bench"
        };
        let path = format!("{directory}/{stem}-{}", self.hash);
        self.send(remote, directory, &path).await?;
        if self.is_source {
            self.build(remote, directory).await
        } else {
            Ok(path)
        }
    }

    /// Uploads the file, unless the host has an intact copy. The file gets its final name only once
    /// its checksum is right.
    async fn send(&self, remote: &Remote, directory: &str, path: &str) -> Result<()> {
        let script = format!(
            r#"umask 077; file={}; partial="$file.{:016x}.partial"
            sound() {{ [ -f "$1" ] && [ -O "$1" ] && [ "$(cksum < "$1")" = "{}" ]; }}
            if sound "$file"; then say done; exit; fi
            mkdir -p {} || exit
            trap 'rm -f "$partial"' EXIT; trap exit HUP PIPE TERM
            say send
            cat > "$partial" || exit
            sound "$partial" || {{ echo "the file arrived damaged or cut short" >&2; exit; }}
            chmod 700 "$partial" && mv -f "$partial" "$file" && say done"#,
            quote(path)?,
            RandomState::new().hash_one(()),
            self.checksum,
            quote(directory)?,
        );
        let printed = remote.run(&script, &self.bytes).await?;
        let fix = "free some space there, or set `directory` in the testbed file";
        ensure!(
            printed.is_done(),
            "{remote}: cannot upload {path}; {fix}. The host said:{}",
            printed.errors
        );
        Ok(())
    }

    /// Builds the uploaded source, and returns the binary's path. Hosts that share a home folder
    /// share a build, if they have the same CPU and C library.
    async fn build(&self, remote: &Remote, directory: &str) -> Result<String> {
        let prelude = format!(
            r#"umask 077; cd {} || exit
            kind=$({{ uname -m; getconf GNU_LIBC_VERSION; }} 2>/dev/null | cksum | cut -d' ' -f1)
            binary=netlr-bench-{}-$kind; [ -x "$binary" ] && say done "$binary" && exit"#,
            quote(directory)?,
            self.hash
        );
        let script = format!(
            r#"{prelude}
            command -v cargo >/dev/null || {{ echo "it has no cargo; install Rust there, with rustup" >&2; exit; }}
            mkdir -p "netlr-build-$kind" && cd "netlr-build-$kind" || exit
            (while say alive && sleep 0.5; do :; done; kill 0) & trap "kill $!" EXIT
            exec 9> lock; flock 9; [ -x "../$binary" ] && say done "$binary" && exit
            rm -rf source && mkdir source && tar -xmf ../source-{} -C source &&
            (cd source && CARGO_TARGET_DIR=../target nice cargo build --quiet --release --locked) < /dev/null >&2 &&
            cp target/release/{} new && sync new && mv -f new "../$binary" && say done "$binary""#,
            self.hash,
            quote(&self.package)?
        );
        let mut printed = remote.run(&prelude, &[]).await?;
        if !printed.is_done() {
            say(&format!(
                "building netlr-bench on {remote}; a first build takes 20 minutes of one core"
            ));
            printed = remote.run(&script, &[]).await?;
        }
        match printed.after("done").next() {
            Some(name) => Ok(format!("{directory}/{name}")),
            None => bail!(
                "{remote}: cannot build netlr-bench. The host said:{}",
                printed.errors
            ),
        }
    }
}
