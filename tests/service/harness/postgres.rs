//! Real Postgres servers that never outlive the tests.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use beampilot::store::embedded::{Embedded, Programs};

use super::unique;

/// Waits until its input closes, which it does however the tests end. Then it stops any Postgres in the folder and
/// erases that and the socket's folder.
const JANITOR: &str = r#"
    trap '' INT; read -r _
    for file in "$0"/postgres/postmaster.pid "$0"/*/postgres/postmaster.pid; do
        [ -f "$file" ] || continue
        sockets=$(sed -n 5p "$file")
        kill -QUIT "$(head -n 1 "$file")" && for _ in $(seq 100); do [ -f "$file" ] && sleep 0.1; done
        case $sockets in /tmp/beampilot-*) rm -rf "$sockets";; esac
    done
    rm -rf "$0""#;

/// A temporary folder that may come to hold a data directory.
pub struct Scratch {
    pub path: PathBuf,
    janitor: Child,
}

impl Scratch {
    pub fn new() -> Self {
        let path = tempfile::Builder::new().prefix("beampilot-test-").tempdir().unwrap().keep();
        let mut janitor = Command::new("sh");
        janitor.args(["-c", JANITOR]).arg(&path).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        Self { path, janitor: janitor.spawn().unwrap() }
    }

    pub fn join(&self, name: &str) -> String {
        self.path.join(name).to_str().unwrap().into()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = self.janitor.wait();
    }
}

/// A server of one test's own, to stop and start.
pub struct Postgres {
    pub server: Embedded,
    pub folder: Scratch,
}

impl Postgres {
    pub fn start() -> Self {
        let folder = Scratch::new();
        Self { server: Embedded::start(&folder.path, None).unwrap(), folder }
    }

    pub fn url(&self) -> String {
        self.server.url()
    }

    pub fn restart(&mut self) {
        self.server.stop();
        self.server.ensure_running().unwrap();
    }
}

/// The URL of an empty database on the server that all tests share.
pub fn new_database() -> String {
    static SHARED: LazyLock<Postgres> = LazyLock::new(Postgres::start);
    let (url, name) = (SHARED.url(), unique("test"));
    sql(&url, &format!("create database {name}"));
    url.replacen("///postgres?", &format!("///{name}?"), 1)
}

pub fn postgres_program(name: &str) -> Command {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| Programs::find(None, None).unwrap().path(""));
    Command::new(Path::join(&FOLDER, name))
}

/// Runs a statement, and gives its rows as lines.
#[track_caller]
pub fn sql(url: &str, statement: &str) -> String {
    let output = postgres_program("psql").args(["-XAtq", "-c", statement, url]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}
