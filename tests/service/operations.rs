//! Logs, metrics, backups, upgrades and TLS.

use std::fs;
use std::process::{Command, Stdio};

use beampilot::store::embedded::Programs;
use serde_json::{Value, json};

use crate::harness::*;

#[track_caller]
fn succeed(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn logs_are_structured_and_metrics_count_what_happened() {
    let service = Process::serve(&["--database-url", &new_database(), "--log-format", "json"]);
    let e = service.create(json!({}));
    e.header("X-Request-Id", "tell-1").post("/observations", json!({"observations": three_readings()})).ok();
    let unfit_to_log = e.header("X-Request-Id", "a b\"").post("/ask", json!({}));
    e.fit();
    assert_eq!(unfit_to_log.header("x-request-id").len(), 16);

    let text = service.log();
    let lines: Vec<Value> = text
        .split_inclusive('\n')
        .filter(|line| line.ends_with('\n'))
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let tell = lines.iter().find(|line| line["span"]["id"] == "tell-1").unwrap();
    assert_eq!((&tell["status"], &tell["span"]["method"]), (&json!(200), &json!("POST")));
    assert_eq!(service.metric("beampilot_observations_total"), 3.0);
    assert_eq!(service.metric("beampilot_suggestions_total"), 1.0);
    assert_eq!(
        service.metric(r#"beampilot_requests_total{method="POST",route="/v1/experiments/{name}/ask",status="200"}"#),
        1.0
    );
    assert_eq!((service.metric("beampilot_database_up"), service.metric("beampilot_open_jobs")), (1.0, 0.0));
    assert!(!service.get("/metrics").text.contains(&e.name));
}

#[test]
fn a_dump_of_the_embedded_postgres_restores_into_a_server() {
    let scratch = Scratch::new();
    let (data, dump) = (scratch.join("data"), scratch.join("backup.dump"));
    let embedded = Process::serve(&["--data-dir", &data]);
    let e = embedded.create(json!({"inputs": plane()}));
    e.tell(map_readings(0..30));
    e.fit();
    let url = String::from_utf8(beampilot(&["database-url", "--data-dir", &data]).output().unwrap().stdout).unwrap();
    succeed(postgres_program("pg_dump").args(["--format=custom", "--file", &dump, url.trim()]));

    let database = new_database();
    succeed(postgres_program("pg_restore").args(["--no-owner", "--single-transaction", "--dbname", &database, &dump]));
    let moved = Replica::start(&database, &[]);
    let map = |e: &Experiment| e.posterior(json!({"grid": [4, 4]}));
    assert_eq!(map(&moved.open(&e.name)), map(&e));
    assert_eq!(moved.open(&e.name).tell(map_readings(30..31))["ids"], json!([31]));
    moved.open(&e.name).fit();
    moved.create(json!({}));
}

#[test]
fn a_database_from_a_newer_release_is_refused() {
    let database = new_database();
    drop(Replica::start(&database, &[]));
    let columns = "version, description, success, checksum, execution_time";
    sql(&database, &format!("insert into _sqlx_migrations ({columns}) values (9999, 'later', true, '', 0)"));
    let output = beampilot(&["serve", "--listen", "127.0.0.1:0", "--database-url", &database]).output().unwrap();
    assert!(!output.status.success());
    assert!(String::from_utf8(output.stderr).unwrap().contains("newer release"));
}

#[test]
fn tls_to_postgres_verifies_the_server() {
    let mut postgres = Postgres::start();
    postgres.server.stop();
    let (programs, folder) = (Programs::find(None, None).unwrap(), &postgres.folder);
    let certify = |name: &str, more: &[&str]| {
        let key = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-days", "2"];
        let files =
            ["-subj", &format!("/CN={name}"), "-keyout", &format!("{name}.key"), "-out", &format!("{name}.crt")];
        succeed(Command::new("openssl").args(key).args(files).args(more).current_dir(&folder.path));
    };
    certify("authority", &[]);
    certify("stranger", &[]);
    let leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"];
    certify("server", &[&leaf[..], &["-CA", "authority.crt", "-CAkey", "authority.key"]].concat());
    fs::write(folder.join("hba.conf"), "hostssl all all 127.0.0.1/32 trust\n").unwrap();
    for file in ["", "server.key", "server.crt", "hba.conf"] {
        programs.hand_over(&folder.path.join(file)).unwrap();
    }

    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
    let files = [("ssl_key_file", "server.key"), ("ssl_cert_file", "server.crt"), ("hba_file", "hba.conf")];
    let mut server = programs.command("postgres");
    server.args(["-D", &folder.join("postgres"), "-h", "127.0.0.1", "-p", &port, "-k", "", "--ssl=on"]);
    let mut server = server
        .args(files.map(|(setting, file)| format!("--{setting}={}", folder.join(file))))
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let url = |trusted: &str| {
        format!(
            "postgres://beampilot@127.0.0.1:{port}/postgres?sslmode=verify-full&sslrootcert={}",
            folder.join(trusted)
        )
    };

    Replica::start(&url("authority.crt"), &[]).create(json!({})).tell(three_readings());
    let distrustful = beampilot(&["token", "list", "--database-url", &url("stranger.crt")]).output().unwrap();
    assert!(String::from_utf8(distrustful.stderr).unwrap().contains("certificate"));
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(server.id() as i32), nix::sys::signal::SIGINT).unwrap();
    server.wait().unwrap();
}
