//! Finds the system's Postgres programs, and runs them as a user that they accept.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use nix::unistd::{Uid, User};

use crate::store::OLDEST_POSTGRES;

pub struct Programs {
    directory: PathBuf,
    /// Postgres refuses to run as root, so root hands it to this user.
    user: Option<User>,
}

impl Programs {
    /// The newest installation, or the one of the major version that wrote the data.
    pub fn find(chosen: Option<&Path>, major: Option<u32>) -> Result<Self> {
        let places = chosen.map_or_else(usual_places, |directory| vec![directory.into()]);
        // A folder on the PATH may hold links to only some of the programs.
        let homes =
            places.iter().filter_map(|place| Some(place.join("postgres").canonicalize().ok()?.parent()?.to_owned()));
        let installed: Vec<(u32, PathBuf)> =
            homes.filter_map(|directory| Some((major_version(&directory)?, directory))).collect();
        let Some(newest) = installed.iter().map(|(version, _)| *version).max() else {
            bail!(
                "the Postgres server programs were not found. Install them (`apt-get install postgresql`, \
                 `dnf install postgresql-server` or `brew install postgresql`), name their folder with \
                 --postgres-bin, or give a --database-url"
            );
        };
        if newest < OLDEST_POSTGRES {
            bail!(
                "Postgres {newest} is too old: beampilot needs {OLDEST_POSTGRES} or later. Install a later one \
                 (--postgres-bin names its folder), or give a --database-url"
            );
        }
        let wanted = major.unwrap_or(newest);
        let Some((_, directory)) = installed.into_iter().find(|(version, _)| *version == wanted) else {
            bail!(
                "the data directory was written by Postgres {wanted}, but Postgres {newest} is installed. Nothing was \
                 changed. Install Postgres {wanted} as well (--postgres-bin names its folder); to move to {newest}, \
                 then dump and restore as docs/operations.md describes"
            );
        };
        Ok(Self { directory, user: unprivileged_user()? })
    }

    pub fn path(&self, program: &str) -> PathBuf {
        self.directory.join(program)
    }

    pub fn command(&self, program: &str) -> Command {
        self.as_owner(&self.path(program))
    }

    fn as_owner(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        // In a process group of its own, Ctrl-C does not stop Postgres before requests have drained.
        command.current_dir("/").stdin(Stdio::null()).process_group(0).env_clear().env("LC_ALL", "C");
        command.envs(std::env::vars_os().filter(|(name, _)| name == "PATH" || name == "LD_LIBRARY_PATH"));
        if let Some(user) = &self.user {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command
    }

    /// Makes a file or folder the property of the user that Postgres runs as.
    pub fn hand_over(&self, path: &Path) -> Result<()> {
        let Some(user) = &self.user else { return Ok(()) };
        std::os::unix::fs::lchown(path, Some(user.uid.as_raw()), Some(user.gid.as_raw()))
            .with_context(|| format!("could not give {} to the user {}", path.display(), user.name))
    }

    /// Whether Postgres can get to `directory` by its path.
    pub fn can_reach(&self, directory: &Path) -> bool {
        let enters = || self.as_owner(Path::new("/bin/sh")).args(["-c", "test -x \"$0\""]).arg(directory).status();
        self.user.is_none() || enters().is_ok_and(|status| status.success())
    }
}

fn unprivileged_user() -> Result<Option<User>> {
    if !Uid::effective().is_root() {
        return Ok(None);
    }
    let user = ["postgres", "nobody"].iter().find_map(|name| User::from_name(name).ok().flatten());
    user.map(Some).context("Postgres does not run as root, and there is no user `postgres`; run as another user")
}

fn usual_places() -> Vec<PathBuf> {
    let versioned = [
        ("/usr/lib/postgresql", ""),
        ("/usr", "pgsql-"),
        ("/opt/homebrew/opt", "postgresql"),
        ("/usr/local/opt", "postgresql"),
    ];
    let mut places: Vec<PathBuf> = std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).collect();
    for (parent, prefix) in versioned {
        let entries = std::fs::read_dir(parent).into_iter().flatten().flatten();
        let matching = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
        places.extend(matching.map(|entry| entry.path().join("bin")));
    }
    places
}

/// Read from a line like `postgres (PostgreSQL) 15.18 (Debian 15.18-0+deb12u1)`.
fn major_version(directory: &Path) -> Option<u32> {
    if !directory.join("initdb").is_file() {
        return None;
    }
    let output = Command::new(directory.join("postgres")).arg("--version").output().ok()?;
    let line = String::from_utf8(output.stdout).ok()?;
    line.split(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty())?.parse().ok()
}
