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

fn serve(data: &str) -> Command {
    beampilot(&["serve", "--listen", "127.0.0.1:0", "--data-dir", data])
}

fn postmaster(data: &str) -> Option<i32> {
    fs::read_to_string(format!("{data}/postgres/postmaster.pid")).ok()?.lines().next()?.parse().ok()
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
    assert!(refusal(&mut serve(&data)).contains("another beampilot"));
    assert!(beampilot(&["token", "create", "--data-dir", &data]).output().unwrap().status.success());

    let first = postmaster(&data).unwrap();
    kill(Pid::from_raw(first), Signal::SIGKILL).unwrap();
    eventually("Postgres is back", || postmaster(&data).is_some_and(|now| now != first) && e.get("").status == 200);
    assert_eq!(e.state()["observations"], 3);

    service.signal(Signal::SIGINT);
    assert!(service.wait().success());
    assert!(!fs::exists(&pid_file).unwrap());
    let listed = beampilot(&["token", "list", "--data-dir", &data]).output().unwrap().stdout;
    assert!(String::from_utf8(listed).unwrap().contains("unnamed") && !fs::exists(&pid_file).unwrap());

    fs::write(format!("{data}/postgres/PG_VERSION"), "99\n").unwrap();
    assert!(refusal(&mut serve(&data)).contains("written by Postgres 99"));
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

#[test]
fn a_token_is_never_made_in_a_new_database() {
    let scratch = Scratch::new();
    for data in [scratch.join("typo"), scratch.join("")] {
        for action in [&["create"][..], &["list"], &["revoke", "1"]] {
            let message = refusal(beampilot(&["token", "--data-dir", &data]).args(action));
            assert!(message.contains("there is no database in"), "{message}");
        }
    }
    assert_eq!(fs::read_dir(&scratch.path).unwrap().count(), 0);
}

#[test]
fn a_data_directory_that_cannot_be_made_is_refused_with_the_remedy() {
    let scratch = Scratch::new();
    fs::write(scratch.join("file"), "").unwrap();
    let message = refusal(&mut serve(&scratch.join("file/data")));
    assert!(message.contains("--data-dir") && message.contains("DATABASE_URL"), "{message}");
}

#[test]
fn an_old_postgres_is_refused_before_it_makes_a_cluster() {
    let scratch = Scratch::new();
    // A shell writes them: a file that any thread here holds open for writing cannot be run.
    let programs = r#"for name in postgres initdb; do
        printf '#!/bin/sh\necho "%s (PostgreSQL) 12.22"\n' $name > $name; chmod 755 $name; done"#;
    succeed(Command::new("sh").args(["-c", programs]).current_dir(&scratch.path));
    let data = scratch.join("data");
    let message = refusal(serve(&data).args(["--postgres-bin", &scratch.join("")]));
    assert!(message.contains("Postgres 12 is too old") && message.contains("13 or later"), "{message}");
    assert!(fs::read_dir(&data).unwrap().all(|entry| entry.unwrap().file_name() == "lock"));
}

#[test]
fn it_outlasts_the_loss_of_its_shared_memory_and_its_socket() {
    let scratch = Scratch::new();
    // Closed like root's home, and so long that the socket lies in /tmp.
    fs::set_permissions(&scratch.path, Permissions::from_mode(0o700)).unwrap();
    let data = scratch.join(&"x".repeat(100));
    let mut service = Process::spawn(&mut serve(&data));
    let e = service.create(json!({}));
    e.tell(three_readings());
    let url = Embedded::running_url(data.as_ref()).unwrap();
    assert_eq!(sql(&url, "show dynamic_shared_memory_type"), "mmap", "nothing of it lies where logind cleans up");
    let is_restarted_after = |damage: &dyn Fn()| {
        let before = postmaster(&data);
        damage();
        eventually("Postgres is restarted", || postmaster(&data).is_some_and(|now| Some(now) != before));
        eventually("it serves again", || e.get("").status == 200);
    };
    // Before 15, a new connection needs none of these.
    if sql(&url, "select current_setting('server_version_num')::int >= 150000") == "t" {
        let segments = || fs::read_dir(format!("{data}/postgres/pg_dynshmem")).unwrap();
        is_restarted_after(&|| segments().for_each(|segment| fs::remove_file(segment.unwrap().path()).unwrap()));
    }
    is_restarted_after(&|| fs::remove_dir_all(socket_folder(&url)).unwrap());
    assert_eq!(e.state()["observations"], 3);

    // The note beside the socket is lost under the server that started Postgres, and then under one that adopts it.
    let (before, serves) = (postmaster(&data), socket_folder(&url).join("serves"));
    let lose_note = || drop(fs::remove_file(&serves));
    for adopt in [true, false] {
        lose_note();
        eventually("it is found again", || Embedded::running_url(data.as_ref()).is_some());
        if adopt {
            service.kill();
            service = Process::spawn(&mut serve(&data));
        }
        assert_eq!(postmaster(&data), before);
    }
    lose_note();
    service.signal(Signal::SIGTERM);
    assert!(service.wait().success());
    assert_eq!(postmaster(&data), None);
}
