//! A second Unix user, where the tests run as root.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::unistd::{Uid, User};

use super::{Scratch, beampilot, succeed};

pub fn is_root() -> bool {
    Uid::effective().is_root()
}

/// A program to run as `nobody`, if we may, and otherwise as ourselves.
pub fn unprivileged(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).current_dir("/");
    if is_root() {
        let nobody = User::from_name("nobody").unwrap().unwrap();
        command.uid(nobody.uid.as_raw()).gid(nobody.gid.as_raw());
    }
    command
}

/// Likewise the binary, in a folder that its user may write in.
pub fn unprivileged_beampilot(scratch: &Scratch) -> Command {
    fs::set_permissions(&scratch.path, Permissions::from_mode(0o777)).unwrap();
    let copy = scratch.join("beampilot");
    // `cp` and not `fs::copy`: a file that any thread here holds open for writing cannot be run.
    if !fs::exists(&copy).unwrap() {
        succeed(Command::new("cp").arg(beampilot(&[]).get_program()).arg(&copy));
    }
    let mut command = unprivileged(&copy);
    command.current_dir(&scratch.path);
    command
}

/// Runs a command of curl's, and gives the status and the body.
#[track_caller]
pub fn curl(command: &mut Command, arguments: &[&str]) -> (u16, String) {
    let output = succeed(command.args(["-qsS", "--globoff", "--noproxy", "*", "-w", "%{http_code}"]).args(arguments));
    let (body, status) = output.split_at(output.len() - 3);
    (status.parse().unwrap(), body.into())
}
