//! Real Postgres servers that never outlive the tests.

use std::io::{BufRead, BufReader, Write};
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

    /// Makes new sessions read-only, and ends the others, as when a standby has taken the primary's address.
    pub fn make_read_only(&self) {
        sql(&self.url(), "alter database postgres set default_transaction_read_only = on");
        sql(&self.url(), "select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'beampilot'");
    }

    /// Sessions that are open stay read-only.
    pub fn make_writable(&self) {
        sql(&self.url(), "begin read write; alter database postgres reset default_transaction_read_only; commit");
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

/// The folder of the socket in the URL of one of these servers.
pub fn socket_folder(url: &str) -> PathBuf {
    let mut parameters = form_urlencoded::parse(url.split_once('?').unwrap().1.as_bytes());
    parameters.find(|(name, _)| name == "host").unwrap().1.into_owned().into()
}

/// Someone in psql who has locked an experiment's row and gone to lunch, until this is dropped.
pub struct RowLock(Child);

impl RowLock {
    pub fn take(url: &str, name: &str) -> Self {
        let mut psql = postgres_program("psql");
        let mut psql = psql.args(["-XAtq", url]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let statement = format!("begin; select name from experiments where name = '{name}' for update;");
        writeln!(psql.stdin.as_ref().unwrap(), "{statement}").unwrap();
        assert_eq!(BufReader::new(psql.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap(), name);
        Self(psql)
    }

    /// How many statements are waiting for a lock in this database.
    pub fn waiting(url: &str) -> usize {
        let count =
            "select count(*) from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
        sql(url, count).parse().unwrap()
    }
}

impl Drop for RowLock {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}
