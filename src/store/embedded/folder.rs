//! The data directory, closed to the machine's other users.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

pub const LOCK: &str = "lock";
pub const LOG: &str = "postgres.log";
const OURS: [&str; 6] = [LOCK, LOG, "postgres", "postgres.new", "socket", "lost+found"];
const STICKY: u32 = 0o1000;

/// Makes the directory and our files in it private, whoever made them.
///
/// A directory that serves other ends too, like a home or `/tmp`, is not ours to close. Each thing that we put there
/// is private by itself.
pub fn close(directory: &Path) -> io::Result<()> {
    for name in [LOCK, LOG].into_iter().filter(|name| directory.join(name).exists()) {
        fs::set_permissions(directory.join(name), Permissions::from_mode(0o600))?;
    }
    let mode = fs::metadata(directory)?.permissions().mode();
    if mode & 0o077 == 0 {
        return Ok(());
    }
    if mode & STICKY != 0 || fs::read_dir(directory)?.flatten().any(|entry| is_foreign(&entry)) {
        return Err(io::Error::other("it holds other files too; give beampilot a --data-dir of its own"));
    }
    fs::set_permissions(directory, Permissions::from_mode(0o700))
}

fn is_foreign(entry: &fs::DirEntry) -> bool {
    OURS.iter().all(|name| entry.file_name() != *name)
}

pub fn append_privately(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).mode(0o600).open(path)
}
