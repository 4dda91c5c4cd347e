//! The Postgres that `serve` runs by itself.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use beampilot::store::embedded::Embedded;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, Uid, User};
use serde_json::json;

use crate::harness::*;

fn refusal(data: &str) -> String {
    let output = beampilot(&["serve", "--listen", "127.0.0.1:0", "--data-dir", data]).output().unwrap();
    assert!(!output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn it_is_private_durable_supervised_and_stopped_cleanly() {
    let scratch = Scratch::new();
    // Like root's home, and with a name that no socket could have.
    fs::set_permissions(&scratch.path, Permissions::from_mode(0o700)).unwrap();
    let data = scratch.join(&format!("beam time, \"night\" {}", "x".repeat(100)));
    let pid_file = format!("{data}/postgres/postmaster.pid");
    let mut service = Process::serve(&["--data-dir", &data]);
    let e = service.create(json!({}));
    e.tell(three_readings());
    let url = Embedded::running_url(data.as_ref()).unwrap();
    let settings =
        "select current_setting('fsync'), current_setting('synchronous_commit'), current_setting('listen_addresses')";
    assert_eq!(sql(&url, settings), "on|on|");
    assert!(refusal(&data).contains("another beampilot"));
    assert!(beampilot(&["token", "create", "--data-dir", &data]).output().unwrap().status.success());

    let postmaster = fs::read_to_string(&pid_file).unwrap().lines().next().unwrap().parse().unwrap();
    kill(Pid::from_raw(postmaster), Signal::SIGKILL).unwrap();
    eventually("Postgres is back", || {
        fs::read_to_string(&pid_file).is_ok_and(|text| !text.starts_with(&format!("{postmaster}\n")))
            && e.get("").status == 200
    });
    assert_eq!(e.state()["observations"], 3);

    service.signal(Signal::SIGINT);
    assert!(service.wait().success());
    assert!(!fs::exists(&pid_file).unwrap());
    let listed = beampilot(&["token", "list", "--data-dir", &data]).output().unwrap().stdout;
    assert!(String::from_utf8(listed).unwrap().contains("unnamed") && !fs::exists(&pid_file).unwrap());

    fs::write(format!("{data}/postgres/PG_VERSION"), "99\n").unwrap();
    assert!(refusal(&data).contains("written by Postgres 99"));
}

#[test]
fn it_runs_as_an_ordinary_user() {
    let scratch = Scratch::new();
    fs::set_permissions(&scratch.path, Permissions::from_mode(0o777)).unwrap();
    let mut command = beampilot(&[]);
    if Uid::effective().is_root() {
        // `cp` and not `fs::copy`: a file that any thread here holds open for writing cannot be run.
        assert!(
            Command::new("cp").arg(command.get_program()).arg(scratch.join("beampilot")).status().unwrap().success()
        );
        let nobody = User::from_name("nobody").unwrap().unwrap();
        command = Command::new(scratch.join("beampilot"));
        command.env_clear().uid(nobody.uid.as_raw()).gid(nobody.gid.as_raw());
    }
    let mut service = Process::spawn(command.args(["serve", "--listen", "127.0.0.1:0"]).current_dir(&scratch.path));
    service.create(json!({})).tell(three_readings());
    service.signal(Signal::SIGTERM);
    assert!(service.wait().success());
    assert!(scratch.path.join("beampilot-data/postgres/PG_VERSION").exists());
}
