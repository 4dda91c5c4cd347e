//! Creating, starting, adopting and stopping the server.

use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Child;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rand::distr::{Alphanumeric, SampleString};
use rand::{SeedableRng, rngs::StdRng};

use super::folder::{self, LOCK, LOG};
use super::programs::Programs;

/// A socket's path may have 103 bytes on macOS, and its name takes 14.
const LONGEST_SOCKET_FOLDER: usize = 88;

pub struct Embedded {
    programs: Programs,
    directory: PathBuf,
    socket_folder: PathBuf,
    /// `None` for a postmaster that outlived an earlier run.
    child: Option<Child>,
    /// The postmaster that last answered, ours or adopted.
    answered: Option<Pid>,
    _lock: File,
}

/// What `postmaster.pid` says.
struct Postmaster {
    pid: Pid,
    cluster: PathBuf,
    socket_folder: PathBuf,
    ready: bool,
}

impl Postmaster {
    fn read(directory: &Path) -> Option<Self> {
        let text = fs::read_to_string(directory.join("postgres/postmaster.pid")).ok()?;
        let lines: Vec<&str> = text.lines().collect();
        let (socket_folder, cluster) = (lines.get(4)?.into(), lines[1].into());
        let pid = Pid::from_raw(lines[0].parse().ok().filter(|pid| *pid > 1)?);
        Some(Self { pid, cluster, socket_folder, ready: lines.get(7).is_some_and(|status| status.trim() == "ready") })
    }

    /// The directory's own server, if it answers on its socket.
    fn find(directory: &Path) -> Option<Self> {
        let owner = fs::metadata(directory.join("postgres")).map(|cluster| cluster.uid()).ok();
        // A copy of a live data directory names the original's server, which is not ours to use or stop.
        Self::read(directory).filter(|found| {
            let serves = fs::read(found.socket_folder.join("serves")).unwrap_or_default();
            (serves == directory.as_os_str().as_encoded_bytes() || found.cluster == directory.join("postgres"))
                // After a reboot, anyone can make a folder in /tmp by the name that the last server used.
                && fs::symlink_metadata(&found.socket_folder).is_ok_and(|folder| Some(folder.uid()) == owner)
                && UnixStream::connect(found.socket_folder.join(".s.PGSQL.5432")).is_ok()
        })
    }
}

fn url(socket_folder: &Path) -> String {
    let host: String = form_urlencoded::byte_serialize(socket_folder.as_os_str().as_encoded_bytes()).collect();
    format!("postgresql:///postgres?host={}&port=5432&user=beampilot&sslmode=disable", host.replace('+', "%20"))
}

impl Embedded {
    /// Creates the cluster if need be, and starts it or adopts the running one. `bin` names the programs' folder.
    pub fn start(directory: &Path, bin: Option<&Path>) -> Result<Self> {
        let unwritable = || {
            format!(
                "cannot write in {} (give a --data-dir that you may write in, or a DATABASE_URL)",
                directory.display()
            )
        };
        fs::create_dir_all(directory).with_context(unwritable)?;
        let lock = folder::append_privately(&directory.join(LOCK)).with_context(unwritable)?;
        let directory = directory.canonicalize()?;
        if lock.try_lock().is_err() {
            bail!("another beampilot is using {}. Stop it, or give this one its own --data-dir", directory.display());
        }
        if let Err(error) = folder::close(&directory) {
            tracing::warn!(%error, "could not close {} to other users", directory.display());
        }
        let written_by = fs::read_to_string(directory.join("postgres/PG_VERSION")).ok();
        let programs = Programs::find(bin, written_by.as_ref().and_then(|version| version.trim().parse().ok()))?;
        if written_by.is_none() {
            create_cluster(&programs, &directory)?;
        }
        // Under root, closing the directory can cut a running server off from its socket's folder.
        let adopted = Postmaster::find(&directory).map(|running| running.socket_folder);
        let adopted = adopted.filter(|socket_folder| programs.can_reach(socket_folder));
        let socket_folder = adopted.clone().unwrap_or_else(|| choose_socket_folder(&programs, &directory));
        let mut embedded = Self { programs, directory, socket_folder, child: None, answered: None, _lock: lock };
        if adopted.is_none() {
            embedded.stop();
        }
        embedded.ensure_running()?;
        Ok(embedded)
    }

    /// Whether `directory` holds a cluster.
    pub fn exists(directory: &Path) -> Result<bool> {
        let remedy = "run this as the Unix user who runs the server, as with `sudo -u`";
        let found = directory.join("postgres").try_exists();
        found.with_context(|| format!("cannot look into {} ({remedy})", directory.display()))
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
        self.ensure_running_unless(|| false)
    }

    pub(super) fn ensure_running_unless(&mut self, mut interrupted: impl FnMut() -> bool) -> Result<()> {
        let mut launches = 0;
        while !interrupted() {
            // Read first: a server that was ready before the look at its socket cannot just have been starting.
            let ready = Postmaster::read(&self.directory).filter(|said| said.ready).map(|said| said.pid);
            match Postmaster::find(&self.directory) {
                Some(running) if running.ready => {
                    self.answered = Some(running.pid);
                    break;
                }
                Some(_) => {}
                // Cleaners of /tmp remove files. Ours can be written again, but the socket takes a restart.
                None if ready.is_some() && self.living() == ready => {
                    if self.sign().is_err() || Postmaster::find(&self.directory).is_none() {
                        tracing::warn!("Postgres has lost its socket; restarting it");
                        self.stop_within(Duration::from_secs(10));
                    }
                }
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
        Ok(())
    }

    /// The postmaster, whether or not it answers.
    fn living(&mut self) -> Option<Pid> {
        if self.child_is_alive() {
            return self.child.as_ref().map(|child| Pid::from_raw(child.id() as i32));
        }
        let named = Postmaster::read(&self.directory).map(|said| said.pid);
        self.answered.take_if(|pid| named != Some(*pid) || kill(*pid, None).is_err());
        self.answered
    }

    /// Notes beside the socket which directory its server serves.
    fn sign(&self) -> std::io::Result<()> {
        let (path, text) = (self.socket_folder.join("serves"), self.directory.as_os_str().as_encoded_bytes());
        File::create_new(path)?.write_all(text)
    }

    fn child_is_alive(&mut self) -> bool {
        self.child.as_mut().is_some_and(|child| matches!(child.try_wait(), Ok(None)))
    }

    fn launch(&mut self) -> Result<()> {
        let _ = fs::remove_dir_all(&self.socket_folder);
        private_folder(&self.programs, &self.socket_folder)?;
        self.sign()?;
        let log = folder::append_privately(&self.directory.join(LOG))?;
        let (cluster, _handle) = reachable(&self.programs, &self.directory.join("postgres"))?;
        let sockets = format!("unix_socket_directories=\"{}\"", self.socket_folder.display());
        let settings = [
            &sockets,
            "listen_addresses=",
            "port=5432",
            "fsync=on",
            "unix_socket_permissions=0700",
            // It is normal for a retried key to fail a statement. Its text, and the detail that quotes the key, are
            // left out of the log.
            "log_min_error_statement=fatal",
            "log_error_verbosity=terse",
            // Files in the cluster, and not in /dev/shm, which logind empties when the user logs out (`RemoveIPC`).
            "dynamic_shared_memory_type=mmap",
        ];
        let mut command = self.programs.command("postgres");
        command.arg("-D").arg(cluster).args(settings.iter().flat_map(|setting| ["-c", setting]));
        self.child = Some(command.stdout(log.try_clone()?).stderr(log).spawn().context("could not run postgres")?);
        Ok(())
    }

    fn log_tail(&self) -> String {
        let log = fs::read(self.directory.join(LOG)).unwrap_or_default();
        String::from_utf8_lossy(&log[log.len().saturating_sub(800)..]).into_owned()
    }

    /// Shuts the server down cleanly. [`Self::ensure_running`] starts it again at the same address.
    pub fn stop(&mut self) {
        self.stop_within(Duration::from_secs(60));
    }

    /// A server that takes longer is made to quit, and then killed. Its next start replays its log, and loses nothing.
    pub(super) fn stop_within(&mut self, patience: Duration) {
        self.answered = self.living().or_else(|| Postmaster::find(&self.directory).map(|running| running.pid));
        let brief = Duration::from_secs(7);
        for (signal, patience) in [(Signal::SIGINT, patience), (Signal::SIGQUIT, brief), (Signal::SIGKILL, brief)] {
            let Some(pid) = self.living() else { return };
            let (_, start) = (kill(pid, signal), Instant::now());
            while self.living().is_some() && start.elapsed() < patience {
                std::thread::sleep(Duration::from_millis(10));
            }
        }
        self.answered = None;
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
