//! Logs, metrics, backups, upgrades and crowds of clients.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::*;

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

/// A server whose limit on open files was set with these options of `ulimit`.
fn serve_under(ulimit: &str) -> Process {
    let (serve, mut shell) = (beampilot(&["serve", "--listen", "127.0.0.1:0"]), Command::new("sh"));
    shell
        .args(["-c", &format!(r#"ulimit {ulimit} && exec "$0" "$@""#)])
        .arg(serve.get_program())
        .args(serve.get_args());
    Process::spawn(shell.env_clear().env("DATABASE_URL", new_database()))
}

/// Whether the connection still answers.
fn probe(mut stream: &TcpStream) -> bool {
    let mut reply = [0; 1024];
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream.write_all(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n").is_ok()
        && stream.read(&mut reply).is_ok_and(|_| reply.starts_with(b"HTTP/1.1 200"))
}

#[test]
fn idle_connections_never_keep_a_new_client_out() {
    for (ulimit, all_are_kept) in [("-S -n 128", true), ("-n 128", false)] {
        let service = serve_under(ulimit);
        let connect = |_| TcpStream::connect(service.url.trim_start_matches("http://")).unwrap();
        let idle: Vec<TcpStream> = (0..200).map(connect).inspect(|stream| assert!(probe(stream))).collect();
        service.create(json!({})).tell(three_readings());
        assert_eq!((probe(&idle[0]), probe(&idle[199])), (all_are_kept, true), "{ulimit}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_kernel_watches_an_idle_connection_for_a_dead_peer() {
    let stream = TcpStream::connect(server().url.trim_start_matches("http://")).unwrap();
    assert!(probe(&stream));
    let [server, client] = [stream.peer_addr(), stream.local_addr()].map(|end| format!(":{:04X}", end.unwrap().port()));
    eventually("the server's end has a keepalive timer, which is kind 2", || {
        std::fs::read_to_string("/proc/net/tcp").unwrap().lines().any(|line| {
            let cells: Vec<&str> = line.split_whitespace().collect();
            cells[1].ends_with(&server) && cells[2].ends_with(&client) && cells[5].starts_with("02:")
        })
    });
}
