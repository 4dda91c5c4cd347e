//! The ways to a Postgres server: its URL, several hosts and PgBouncer; and the databases that will not do.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use beampilot::store::embedded::Programs;
use serde_json::json;

use crate::harness::*;

#[test]
fn pgbouncer_in_session_mode_works_with_its_default_settings() {
    let (database, scratch, programs) = (new_database(), Scratch::new(), Programs::find(None, None).unwrap());
    let (server, folder) = (socket_folder(&database), scratch.path.display());
    let settings = format!(
        "[databases]\n* = host={} user=beampilot\n\
         [pgbouncer]\npool_mode = session\nauth_type = any\nlisten_port = 5432\nunix_socket_dir = {folder}\n",
        server.display()
    );
    fs::write(scratch.join("pgbouncer.ini"), settings).unwrap();
    for file in ["", "pgbouncer.ini"] {
        programs.hand_over(&scratch.path.join(file)).unwrap();
    }
    let _pooler = Daemon::spawn(programs.command(&system_program("pgbouncer")).arg(scratch.join("pgbouncer.ini")));

    let url = format!("{}?host={folder}&port=5432&user=beampilot", database.split('?').next().unwrap());
    let digits = 0.1 + 0.2;
    // The second replica is handed the server connections of the first.
    for _ in 0..2 {
        let service = Replica::start(&url, &[]);
        let e = service.create(json!({"inputs": plane()}));
        e.tell(json!([{"x": [digits, 1e-300], "y": digits}]));
        at_once(6, |index| e.tell(map_readings(5 * index..5 * index + 5)));
        let fit = e.fit();
        assert_eq!(e.answer(json!({}))["fit"], fit["id"]);
        assert_eq!(e.observations()[0]["x"], json!([digits, 1e-300]));
        assert!(e.get("/export").text.contains("{\"end\":"));
    }
}

#[test]
fn a_database_that_cannot_hold_all_text_is_refused_untouched() {
    let (shared, name) = (new_database(), unique("latin"));
    sql(&shared, &format!("create database {name} encoding 'LATIN1' template template0"));
    let url = format!("postgresql:///{name}?{}", shared.split_once('?').unwrap().1);
    let message = refusal(&mut beampilot(&["serve", "--listen", "127.0.0.1:0", "--database-url", &url]));
    assert!(message.contains("LATIN1") && message.contains("UTF8"), "{message}");
    assert_eq!(sql(&url, "select count(*) from pg_tables where schemaname = 'public'"), "0");
}

#[test]
fn no_password_reaches_the_log() {
    let scratch = Scratch::new();
    let passwords = scratch.join("pgpass");
    fs::write(&passwords, "sesame4\n").unwrap();
    fs::set_permissions(&passwords, fs::Permissions::from_mode(0o600)).unwrap();
    let serve = |parameters: &str| {
        let url = format!("{}&{parameters}", new_database());
        let mut serve = beampilot(&["serve", "--listen", "127.0.0.1:0", "--log", "debug", "--database-url", &url]);
        serve.env("PGPASSFILE", &passwords);
        serve
    };
    let log = Process::spawn(&mut serve("sslpassword=sesame1")).log();
    assert!(log.contains("ignoring a parameter") && log.contains("sslpassword") && !log.contains("sesame"), "{log}");
    let log = Process::spawn(&mut serve("password=sesame2")).log();
    assert!(log.contains("using the database `test_") && !log.contains("sesame"), "{log}");
    let message = refusal(&mut serve("password=sesame2&sesame3"));
    assert!(message.contains("%26") && !message.contains("sesame"), "{message}");
}

#[test]
fn of_several_hosts_the_one_that_takes_writes_is_used() {
    let (mut first, second) = (Postgres::start(), Postgres::start());
    let servers = [&first, &second];
    drop(servers.map(|server| Replica::start(&server.url(), &[])));
    let relays = servers.map(|server| Relay::to(&server.url()));
    let [one, two] = relays.each_ref().map(|relay| relay.url.split(['@', '/']).nth(3).unwrap());
    // It accepts connections, and says nothing.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("postgresql://beampilot@{},{one},{two}/postgres", silent.local_addr().unwrap());
    let names = |server: &Postgres| sql(&server.url(), "select string_agg(name, ' ' order by name) from experiments");

    first.make_read_only();
    let service = Process::serve(&["--database-url", &url]);
    drop(silent);
    service.create(json!({"name": "a"}));
    second.make_read_only();
    eventually("a standby is read", || service.get("/v1/experiments").status == 200);
    first.make_writable();
    eventually("the first takes over", || service.try_create(json!({"name": "b"})).status == 201);
    assert_eq!([names(&first), names(&second)], ["b", "a"]);

    first.server.stop();
    second.make_writable();
    eventually("the second takes over", || service.try_create(json!({"name": "c"})).status == 201);
    assert_eq!(names(&second), "a c");
    succeed(&mut beampilot(&["token", "list", "--database-url", &format!("{url}?target_session_attrs=read-write")]));
}

#[test]
fn a_flag_beats_the_variables_that_ask_for_its_opposite() {
    let (scratch, foreign, ours) = (Scratch::new(), new_database(), new_database());
    let data = scratch.join("data");
    let others = [("PGSSLMODE", "typo"), ("PGOPTIONS", "-c search_path=other"), ("BEAMPILOT_ALLOW_ANONYMOUS", "1")];
    let mut serve = beampilot(&["serve", "--listen", "127.0.0.1:0", "--data-dir", &data, "--require-tokens"]);
    let service = Process::spawn(serve.env("DATABASE_URL", &foreign).envs(others));
    assert!(service.log().contains(&data) && service.log().contains("ignoring DATABASE_URL"), "{}", service.log());
    service.get("/v1/experiments").problem(401, "unauthorized");
    for variable in ["DATABASE_URL", "BEAMPILOT_DATABASE_URL"] {
        for arguments in [["token", "create", "--data-dir", &data], ["token", "--data-dir", &data, "create"]] {
            let secret = succeed(beampilot(&arguments).env(variable, &foreign).envs(others));
            service.header("Authorization", &format!("Bearer {}", secret.trim())).get("/v1/experiments").ok();
        }
        assert!(
            refusal(beampilot(&["worker", "--data-dir", &data]).env(variable, &foreign)).contains("--database-url")
        );
    }

    let list = |flags: &[&str]| {
        let mut list = beampilot(&["token", "list"]);
        list.args(flags).env("BEAMPILOT_DATA_DIR", &data).env("DATABASE_URL", &foreign);
        list
    };
    assert!(!succeed(&mut list(&["--database-url", &ours])).contains("unnamed"));
    assert!(!succeed(list(&[]).env("BEAMPILOT_DATABASE_URL", &ours)).contains("unnamed"));
    assert!(refusal(&mut list(&[])).contains("name two databases"));
    assert!(refusal(&mut list(&["--database-url", &foreign, "--data-dir", &data])).contains("name two databases"));

    let meant_for_others = [
        ("DATABASE_URL", &*foreign),
        ("BEAMPILOT_DATABASE_URL", &foreign),
        ("BEAMPILOT_TOKEN", "bp_of_another_server"),
        ("BEAMPILOT_ARIANE", service.url.trim_start_matches("http://")),
        ("BEAMPILOT_MAP", "another.csv"),
    ];
    succeed(beampilot(&["demo", "dispersion", "--steps", "4"]).envs(meant_for_others));
    assert_eq!(sql(&foreign, "select count(*) from pg_tables where schemaname = 'public'"), "0");
}
