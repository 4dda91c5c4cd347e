//! Finds the proxies that can pass on a request without leaving a mark in it, among the machine's processes.

use std::cell::LazyCell;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::socket::OwnedSocket;

/// As the kernel names them, in 15 bytes. Apache, Caddy, Traefik and the like add a header of their own accord.
const SILENT_PROXIES: [&str; 8] =
    ["nginx", "openresty", "haproxy", "socat", "stunnel", "stunnel4", "rinetd", "systemd-socket-"];

struct Proxy {
    name: &'static str,
    folder: PathBuf,
    status: String,
}

impl Proxy {
    fn read(folder: PathBuf) -> Option<Self> {
        let command = fs::read_to_string(folder.join("comm")).ok()?;
        let name = SILENT_PROXIES.into_iter().find(|name| *name == command.trim_end())?;
        Some(Self { name, status: fs::read_to_string(folder.join("status")).ok()?, folder })
    }

    fn number(&self, field: &str) -> Option<u32> {
        self.status.lines().find_map(|line| line.strip_prefix(field))?.split_whitespace().next()?.parse().ok()
    }
}

/// Whether the process has the socket open. `None` if we may not see its files, as when it is root's and we are not.
fn holds(process: &Path, socket: OwnedSocket) -> Option<bool> {
    let wanted = PathBuf::from(format!("socket:[{}]", socket.inode));
    for file in fs::read_dir(process.join("fd")).ok()?.flatten() {
        match fs::read_link(file.path()) {
            Ok(target) if target == wanted => return Some(true),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return None,
            _ => {}
        }
    }
    Some(false)
}

/// The name of the proxy that holds the socket. A worker of the socket's user whose files are hidden is taken to, unless
/// another process is seen to.
pub fn holding(socket: OwnedSocket) -> io::Result<Option<&'static str>> {
    let is_process = |folder: &PathBuf| folder.to_string_lossy().ends_with(|last: char| last.is_ascii_digit());
    let processes: Vec<_> = fs::read_dir("/proc")?.flatten().map(|entry| entry.path()).filter(is_process).collect();
    let proxies: Vec<Proxy> = processes.iter().cloned().filter_map(Proxy::read).collect();
    let is_held_in_sight = LazyCell::new(|| processes.iter().any(|process| holds(process, socket) == Some(true)));
    let is_suspect = |proxy: &Proxy| {
        let is_worker = proxies.iter().all(|other| other.number("PPid:") != proxy.number("Pid:"));
        is_worker && proxy.number("Uid:") == Some(socket.user.as_raw()) && !*is_held_in_sight
    };
    let holder = proxies.iter().find(|proxy| holds(&proxy.folder, socket).unwrap_or_else(|| is_suspect(proxy)));
    Ok(holder.map(|proxy| proxy.name))
}
