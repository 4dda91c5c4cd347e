//! A private Postgres in a data directory, for those who have no database server.
//!
//! It is the system's own `postgres`, with fsync on, listening only on a Unix socket in a folder that no other user
//! can enter. Everything here blocks.

mod programs;

use std::fs::{self, DirBuilder, File};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Child;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
pub use programs::Programs;
use rand::distr::{Alphanumeric, SampleString};
use rand::{SeedableRng, rngs::StdRng};

/// A socket's path may have 103 bytes on macOS, and its name takes 14.
const LONGEST_SOCKET_FOLDER: usize = 88;

pub struct Embedded {
    programs: Programs,
    directory: PathBuf,
    socket_folder: PathBuf,
    /// `None` for a postmaster that outlived an earlier run.
    child: Option<Child>,
    _lock: File,
}

/// What `postmaster.pid` says about a server that answers on its socket.
struct Postmaster {
    pid: Pid,
    socket_folder: PathBuf,
    ready: bool,
}

impl Postmaster {
    fn find(directory: &Path) -> Option<Self> {
        let text = fs::read_to_string(directory.join("postgres/postmaster.pid")).ok()?;
        let lines: Vec<&str> = text.lines().collect();
        let socket_folder = PathBuf::from(lines.get(4)?);
        // A copy of a live data directory names the original's server, which is not ours to use or stop.
        let ours = fs::read(socket_folder.join("serves")).ok()? == directory.as_os_str().as_encoded_bytes();
        UnixStream::connect(socket_folder.join(".s.PGSQL.5432")).ok().filter(|_| ours)?;
        let pid = Pid::from_raw(lines[0].parse().ok().filter(|pid| *pid > 1)?);
        Some(Self { pid, socket_folder, ready: lines.get(7).is_some_and(|status| status.trim() == "ready") })
    }
}

fn url(socket_folder: &Path) -> String {
    let host: String = form_urlencoded::byte_serialize(socket_folder.as_os_str().as_encoded_bytes()).collect();
    format!("postgresql:///postgres?host={}&port=5432&user=beampilot&sslmode=disable", host.replace('+', "%20"))
}

impl Embedded {
    /// Creates the cluster if need be, and starts it or adopts the running one. `bin` names the programs' folder.
    pub fn start(directory: &Path, bin: Option<&Path>) -> Result<Self> {
        fs::create_dir_all(directory).with_context(|| format!("could not create {}", directory.display()))?;
        let directory = directory.canonicalize()?;
        let lock =
            File::create(directory.join("lock")).with_context(|| format!("cannot write in {}", directory.display()))?;
        if lock.try_lock().is_err() {
            bail!("another beampilot is using {}. Stop it, or give this one its own --data-dir", directory.display());
        }
        let written_by = fs::read_to_string(directory.join("postgres/PG_VERSION")).ok();
        let programs = Programs::find(bin, written_by.as_ref().and_then(|version| version.trim().parse().ok()))?;
        if written_by.is_none() {
            create_cluster(&programs, &directory)?;
        }
        let socket_folder = match Postmaster::find(&directory) {
            Some(running) => running.socket_folder,
            None => choose_socket_folder(&programs, &directory),
        };
        let mut embedded = Self { programs, directory, socket_folder, child: None, _lock: lock };
        embedded.ensure_running()?;
        Ok(embedded)
    }

    /// The address of the server that is running in `directory`, if any.
    pub fn running_url(directory: &Path) -> Option<String> {
        Postmaster::find(&directory.canonicalize().ok()?).map(|running| url(&running.socket_folder))
    }

    pub fn url(&self) -> String {
        url(&self.socket_folder)
    }

    /// Starts the server if it is not running, and waits until it is ready.
    pub fn ensure_running(&mut self) -> Result<()> {
        let mut launches = 0;
        loop {
            match Postmaster::find(&self.directory) {
                Some(running) if running.ready => return Ok(()),
                Some(_) => {}
                None if self.child_is_alive() => {}
                // The backends of a killed postmaster keep a new one out until they have noticed.
                None if launches < 8 => {
                    std::thread::sleep(Duration::from_millis(100) * launches);
                    launches += 1;
                    self.launch()?;
                }
                None => bail!("Postgres did not start. The end of its log:\n{}", self.log_tail()),
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    fn child_is_alive(&mut self) -> bool {
        self.child.as_mut().is_some_and(|child| matches!(child.try_wait(), Ok(None)))
    }

    fn launch(&mut self) -> Result<()> {
        let _ = fs::remove_dir_all(&self.socket_folder);
        private_folder(&self.programs, &self.socket_folder)?;
        fs::write(self.socket_folder.join("serves"), self.directory.as_os_str().as_encoded_bytes())?;
        let log = File::options().create(true).append(true).open(self.directory.join("postgres.log"))?;
        let (cluster, _handle) = reachable(&self.programs, &self.directory.join("postgres"))?;
        let sockets = format!("unix_socket_directories=\"{}\"", self.socket_folder.display());
        // The text of a failed statement is left out of the log: a retried key fails one in the normal course of things.
        let settings = [&sockets, "listen_addresses=", "port=5432", "fsync=on", "log_min_error_statement=fatal"];
        let mut command = self.programs.command("postgres");
        command.arg("-D").arg(cluster).args(settings.iter().flat_map(|setting| ["-c", setting]));
        self.child = Some(command.stdout(log.try_clone()?).stderr(log).spawn().context("could not run postgres")?);
        Ok(())
    }

    fn log_tail(&self) -> String {
        let log = fs::read(self.directory.join("postgres.log")).unwrap_or_default();
        String::from_utf8_lossy(&log[log.len().saturating_sub(800)..]).into_owned()
    }

    /// Shuts the server down cleanly. [`Self::ensure_running`] starts it again at the same address.
    pub fn stop(&mut self) {
        let own = self.child_is_alive().then(|| self.child.as_ref().map(|child| Pid::from_raw(child.id() as i32)));
        let Some(pid) = own.flatten().or_else(|| Postmaster::find(&self.directory).map(|running| running.pid)) else {
            return;
        };
        let _ = kill(pid, Signal::SIGINT);
        let start = Instant::now();
        let pid_file = self.directory.join("postgres/postmaster.pid");
        while (self.child_is_alive() || pid_file.exists() && kill(pid, None).is_ok()) && start.elapsed().as_secs() < 60
        {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

impl Drop for Embedded {
    fn drop(&mut self) {
        self.stop();
        let _ = fs::remove_dir_all(&self.socket_folder);
    }
}

/// The cluster is made under another name and then renamed, so that an interrupted first start leaves no half of one.
fn create_cluster(programs: &Programs, directory: &Path) -> Result<()> {
    let draft = directory.join("postgres.new");
    let _ = fs::remove_dir_all(&draft);
    private_folder(programs, &draft)?;
    let (path, _handle) = reachable(programs, &draft)?;
    let options =
        ["--username=beampilot", "--auth-local=trust", "--auth-host=reject", "--encoding=UTF8", "--no-locale"];
    let output =
        programs.command("initdb").args(options).arg("-D").arg(path).output().context("could not run initdb")?;
    if !output.status.success() {
        bail!("initdb failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    }
    let cluster = directory.join("postgres");
    fs::rename(&draft, &cluster).with_context(|| format!("{} is in the way and is no database", cluster.display()))?;
    Ok(File::open(directory)?.sync_all()?)
}

/// Fails if the folder exists, so that one prepared by someone else is never used.
fn private_folder(programs: &Programs, path: &Path) -> Result<()> {
    DirBuilder::new().mode(0o700).create(path).with_context(|| format!("could not create {}", path.display()))?;
    programs.hand_over(path)
}

fn choose_socket_folder(programs: &Programs, directory: &Path) -> PathBuf {
    let inside = directory.join("socket");
    let plain = inside.to_str().is_some_and(|path| path.len() <= LONGEST_SOCKET_FOLDER && !path.contains(['"', ',']));
    if plain && programs.can_reach(directory) {
        return inside;
    }
    Path::new("/tmp").join(format!("beampilot-{}", Alphanumeric.sample_string(&mut StdRng::from_os_rng(), 12)))
}

/// A path by which Postgres gets to its own folder. Root's home is closed to it, so there it inherits an open handle
/// to that one folder, which must stay open until it has started.
fn reachable(programs: &Programs, folder: &Path) -> Result<(PathBuf, Option<OwnedFd>)> {
    if programs.can_reach(folder) {
        return Ok((folder.into(), None));
    }
    if !cfg!(target_os = "linux") {
        bail!(
            "Postgres does not run as root, and its user cannot reach {}; choose another --data-dir",
            folder.display()
        );
    }
    let handle = nix::unistd::dup(File::open(folder)?)?;
    Ok((format!("/proc/self/fd/{}", handle.as_raw_fd()).into(), Some(handle)))
}
