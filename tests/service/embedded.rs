//! The Postgres that `serve` runs by itself.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use beampilot::store::embedded::Embedded;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::json;

use crate::harness::*;

fn serve(data: &str) -> Command {
    beampilot(&["serve", "--listen", "127.0.0.1:0", "--data-dir", data])
}

fn postmaster(data: &str) -> Option<i32> {
    fs::read_to_string(format!("{data}/postgres/postmaster.pid")).ok()?.lines().next()?.parse().ok()
}

fn mode(path: &str) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o7777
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
    let mut service = Process::spawn(unprivileged_beampilot(&scratch).args(["serve", "--listen", "127.0.0.1:0"]));
    let definition = json!({"name": "mine", "inputs": plane()}).to_string();
    assert_eq!(
        curl(&mut unprivileged("curl"), &[&format!("{}/v1/experiments", service.url), "-d", &definition]).0,
        201
    );
    assert_eq!(mode(&scratch.join("beampilot-data")), 0o700);
    service.signal(Signal::SIGTERM);
    assert!(service.wait().success());
    assert!(scratch.path.join("beampilot-data/postgres/PG_VERSION").exists());
}

#[test]
fn other_users_can_read_nothing_and_the_log_holds_no_keys() {
    let scratch = Scratch::new();
    let data = scratch.join("data");
    let paths = ["", "postgres.log", "lock"].map(|name| format!("{data}/{name}"));
    let modes = || paths.each_ref().map(|path| mode(path));
    let open_up = || {
        for (path, mode) in paths.iter().zip([0o755, 0o644, 0o644]) {
            fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
        }
    };
    let mut service = Process::spawn(&mut serve(&data));
    assert_eq!(modes(), [0o700, 0o600, 0o600]);
    let e = service.create(json!({}));
    for _ in 0..2 {
        e.tell(json!([{"x": 0.5, "y": 1, "key": "sample-of-proposal-77"}]));
    }
    let log = fs::read_to_string(&paths[1]).unwrap();
    assert!(log.contains("duplicate key") && !log.contains("proposal-77"), "{log}");
    if is_root() {
        let (url, psql) = (Embedded::running_url(data.as_ref()).unwrap(), postgres_program("psql"));
        let message = refusal(unprivileged(psql.get_program().to_str().unwrap()).args(["-Xc", "select", &url]));
        assert!(message.contains("Permission denied"), "{message}");
        for command in [&["token", "create"][..], &["database-url"]] {
            let message = refusal(unprivileged_beampilot(&scratch).args(command).args(["--data-dir", &data]));
            assert!(message.contains("the Unix user who runs the server"), "{message}");
        }
    }

    // A folder that others may need stays open.
    service.signal(Signal::SIGTERM);
    service.wait();
    open_up();
    let foreign = format!("{data}/scan_0001.nxs");
    fs::write(&foreign, "").unwrap();
    service = Process::spawn(&mut serve(&data));
    assert_eq!(modes(), [0o755, 0o600, 0o600]);
    assert!(mode(&format!("{data}/postgres")) == 0o700 && service.log().contains("holds other files"));

    // As an earlier release left it after a crash, with Postgres still running on a socket inside.
    service.kill();
    open_up();
    fs::remove_file(foreign).unwrap();
    service = Process::spawn(&mut serve(&data));
    assert_eq!(modes(), [0o700, 0o600, 0o600]);
    let before = postmaster(&data).unwrap();
    kill(Pid::from_raw(before), Signal::SIGQUIT).unwrap();
    let e = service.open(&e.name);
    eventually("Postgres is back", || postmaster(&data).is_some_and(|now| now != before) && e.get("").status == 200);
    assert_eq!(e.state()["observations"], 1);
}

#[test]
fn a_socket_in_another_users_folder_is_not_taken_for_ours() {
    if is_root() {
        let postgres = Postgres::start();
        assert_eq!(Embedded::running_url(&postgres.folder.path), Some(postgres.url()));
        std::os::unix::fs::chown(socket_folder(&postgres.url()), Some(54_321), None).unwrap();
        assert_eq!(Embedded::running_url(&postgres.folder.path), None);
    }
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
