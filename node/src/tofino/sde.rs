//! Builds a program with the Tofino's software development environment (SDE), once for each version
//! of the source.

use std::ffi::OsStr;
use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::{self, Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, iter};

use anyhow::{Context, Result, ensure};
use netlr_plan::Sde;

use crate::message::Deployment;

const TAIL_LINES: usize = 20;

pub(super) struct Build<'a> {
    pub deployment: &'a Deployment,
    pub sde: PathBuf,
    install: PathBuf,
    /// The folder of the sources, the build tree and the logs.
    pub folder: PathBuf,
}

/// Returns the last lines of a log, for an error message.
pub(super) fn tail(log: &Path) -> String {
    let bytes = fs::read(log).unwrap_or_default();
    let text = String::from_utf8_lossy(&bytes);
    let lines: Vec<&str> = text
        .lines()
        .filter(|line| !line.trim().is_empty())
        .collect();
    format!(
        "The end of {}:\n{}",
        log.display(),
        lines[lines.len().saturating_sub(TAIL_LINES)..].join("\n")
    )
}

/// Checks that the SDE exists. Returns the absolute paths of its root and of its install folder.
pub(super) fn locate(given: &Sde) -> Result<(PathBuf, PathBuf)> {
    let sde = path::absolute(&given.root)?;
    let install = path::absolute(&given.install)?;
    for file in ["run_switchd.sh", "p4studio/CMakeLists.txt"] {
        ensure!(
            sde.join(file).is_file(),
            "{} has no {file}; set `switch.sde` to what $SDE is there",
            sde.display()
        );
    }
    ensure!(
        install.is_dir(),
        "there is no {}; set `switch.sde_install` to what $SDE_INSTALL is there",
        install.display()
    );
    Ok((sde, install))
}

impl<'a> Build<'a> {
    pub fn new(deployment: &'a Deployment) -> Result<Self> {
        let (sde, install) = locate(&deployment.sde)?;
        let folder = path::absolute(&deployment.directory)?.join(&deployment.name);
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        Ok(Self {
            deployment,
            sde,
            install,
            folder,
        })
    }

    /// Returns a command that runs in the SDE's environment, and writes all its output to `log`.
    pub fn command(&self, program: impl AsRef<OsStr>, log: &File) -> Result<Command> {
        let mut command = Command::new(program);
        let path = env::var_os("PATH").unwrap_or_default();
        let folders = iter::once(self.install.join("bin")).chain(env::split_paths(&path));
        command
            .env("SDE", &self.sde)
            .env("SDE_INSTALL", &self.install)
            .env("PATH", env::join_paths(folders)?)
            .current_dir(&self.folder)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log.try_clone()?);
        Ok(command)
    }

    /// Makes sure that the SDE has the program, and returns the compiler's report on its resources.
    pub fn install(&self) -> Result<Option<String>> {
        let name = &self.deployment.name;
        let marker = self.folder.join("installed");
        let installed = self
            .install
            .join(format!("share/p4/targets/tofino/{name}.conf"));
        if !installed.exists()
            || fs::read_to_string(&marker).ok().as_ref() != Some(&self.deployment.sde.install)
        {
            self.compile()?;
            fs::write(marker, &self.deployment.sde.install)?;
        }
        // The report is in a folder that is named after the program's pipeline.
        let outputs = fs::read_dir(self.folder.join("build").join(name).join("tofino"))
            .into_iter()
            .flatten()
            .flatten();
        Ok(outputs
            .into_iter()
            .find_map(|output| fs::read_to_string(output.path().join("logs/resources.json")).ok()))
    }

    fn compile(&self) -> Result<()> {
        let Deployment { name, files, .. } = self.deployment;
        let tree = self.folder.join("build");
        let log_path = self.folder.join("build.log");
        // Remove any earlier build, which may have been interrupted or made with another SDE.
        let _ = fs::remove_dir_all(&tree);
        let _ = fs::remove_file(self.folder.join("installed"));
        fs::create_dir(&tree)?;
        for file in files {
            fs::write(self.folder.join(&file.name), &file.text)?;
        }
        let log = File::create(&log_path)?;
        let root = self.folder.join(&files.first().context("no source")?.name);
        let mut cmake = self.command("cmake", &log)?;
        let mut make = self.command("make", &log)?;
        cmake.arg(self.sde.join("p4studio")).args([
            format!("-DCMAKE_INSTALL_PREFIX={}", self.install.display()),
            format!("-DP4_NAME={name}"),
            format!("-DP4_PATH={}", root.display()),
        ]);
        make.arg("install");
        for (tool, mut command) in [("cmake", cmake), ("make", make)] {
            let status = command
                .current_dir(&tree)
                .status()
                .with_context(|| format!("cannot run {tool}; install it on the switch"))?;
            ensure!(
                status.success(),
                "the SDE cannot build and install the program: {tool} failed. {}",
                tail(&log_path)
            );
        }
        Ok(())
    }
}
