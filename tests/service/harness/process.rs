//! The real binary, as a process that can be killed.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use super::{Client, eventually};

/// The command, untouched by the settings of whoever runs the tests.
pub fn beampilot(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_beampilot"));
    let is_setting = |name: &str| ["BEAMPILOT_", "DATABASE_URL", "PG"].iter().any(|start| name.starts_with(start));
    for (name, _) in std::env::vars().filter(|(name, _)| is_setting(name)) {
        command.env_remove(name);
    }
    command.args(arguments).stdin(Stdio::null());
    command
}

#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// What a command that must fail has to say.
#[track_caller]
pub fn refusal(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(!output.status.success(), "{command:?} succeeded");
    String::from_utf8(output.stderr).unwrap()
}

/// The path of a server program, which an ordinary user's PATH may leave out.
pub fn system_program(name: &str) -> String {
    let places = format!("{}:/usr/sbin", std::env::var("PATH").unwrap());
    let found = places.split(':').map(|place| format!("{place}/{name}")).find(|program| Path::new(program).exists());
    found.unwrap_or_else(|| panic!("{name} is not installed"))
}

/// Another server, which is interrupted when this is dropped.
pub struct Daemon(Child);

impl Daemon {
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = kill(Pid::from_raw(self.0.id() as i32), Signal::SIGINT);
        let _ = self.0.wait();
    }
}

pub struct Process {
    pub client: Client,
    child: Child,
    log: NamedTempFile,
}

impl Process {
    /// `beampilot serve` on a free port, once it listens.
    pub fn serve(flags: &[&str]) -> Self {
        Self::spawn(beampilot(&["serve", "--listen", "127.0.0.1:0"]).args(flags))
    }

    pub fn worker(database_url: &str) -> Self {
        Self::spawn(&mut beampilot(&["worker", "--monitor-listen", "127.0.0.1:0", "--database-url", database_url]))
    }

    /// Runs a command that announces its address.
    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let mut child = command.stdout(Stdio::piped()).stderr(log.reopen().unwrap()).spawn().unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next().and_then(Result::ok).unwrap_or_default();
        let process = Self { client: Client::new(line.rsplit(' ').next().unwrap()), child, log };
        assert!(process.url.starts_with("http://"), "it did not start: {}", process.log());
        process
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process ends", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    /// SIGKILL.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// The most memory that it has held, where the system says.
    pub fn peak_mib(&self) -> Option<usize> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).ok()?;
        let kib: usize = status.split("VmHWM:").nth(1)?.split_whitespace().next()?.parse().ok()?;
        Some(kib / 1024)
    }
}

impl std::ops::Deref for Process {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let ended = self.child.try_wait();
        self.kill();
        if std::thread::panicking() {
            ended.into_iter().flatten().for_each(|status| eprintln!("{} had ended: {status}", self.url));
            let log = self.log();
            let notable: Vec<&str> = log.lines().filter(|line| !line.contains("INFO")).collect();
            eprintln!("The log of {}:\n{}", self.url, notable[notable.len().saturating_sub(10)..].join("\n"));
        }
    }
}
