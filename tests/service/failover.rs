//! A database that goes silent, is locked, turns read-only or goes back in time.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use serde_json::{Value, json};

use crate::harness::*;

/// Repeats a request as a client would after a 503. Gives the answer, and the number of tries.
fn insist(request: impl Fn() -> Reply) -> (Value, usize) {
    let tries = (1..=20).map(|count| (request(), count));
    let (reply, count) = tries.into_iter().find(|(reply, _)| reply.status != 503).expect("only 503s came");
    (reply.ok(), count)
}

#[test]
fn connections_that_go_silent_are_dropped_and_their_locks_freed() {
    let database = new_database();
    let relay = Relay::to(&database);
    let service = Replica::start(&relay.url, &["--database-connections", "4"]);
    let (e, other) = (service.create(json!({})), service.create(json!({})));
    at_once(8, |_| other.tell(three_readings()));
    let keyed = |key: usize| json!([{"x": 0.5, "y": 1, "key": key.to_string()}]);

    // The silence catches a tell that holds its experiment's turn, and whose backend goes on to take the row.
    let held = RowLock::take(&database, &e.name);
    let replace = || e.post("/observations", json!({"observations": keyed(0), "replace": true}));
    std::thread::scope(|scope| {
        let caught = scope.spawn(|| insist(replace).1);
        eventually("the tell waits for the row", || RowLock::waiting(&database) == 1);
        relay.silence_open();
        drop(held);
        let tries = at_once(9, |index| match index % 3 {
            0 => insist(|| other.post("/ask", json!({"key": index.to_string()}))).1,
            1 => insist(|| service.get("/readyz")).1,
            _ => insist(|| other.try_tell(keyed(index))).1,
        });
        assert!(tries.iter().all(|tries| *tries <= 4), "{tries:?}");
        assert!((2..=4).contains(&caught.join().unwrap()));
    });
    assert_eq!(e.tell(keyed(1))["ids"], json!([2]));
    assert_eq!(other.fit()["observations"], 27);
    let listeners =
        "select count(*) from pg_stat_activity where datname = current_database() and query ~ '^(LISTEN|select$)'";
    eventually("a new connection listens for jobs, beside the silent one", || sql(&database, listeners) == "2");
}

#[test]
fn a_slow_statement_or_client_is_not_taken_for_silence() {
    let database = new_database();
    // Pages of ten readings, so that most of the export is still to be read from Postgres when the client stalls.
    let exporter = Replica::start(&database, &["--max-answer-values", "30", "--client-timeout-seconds", "6"]);
    let service = Replica::start(&database, &["--client-timeout-seconds", "120"]);
    let (large, slow) = (service.create(json!({})), service.create(json!({})));
    large.tell((0..200).map(|_| json!({"x": 0.5, "y": 1, "metadata": "x".repeat(100_000)})).collect());
    let connect = |to: &Replica| TcpStream::connect(to.url.trim_start_matches("http://")).unwrap();
    let (mut export, mut import, small) = (connect(&exporter), connect(&service), slow.get("/export").text);
    write!(export, "GET /v1/experiments/{}/export HTTP/1.0\r\n\r\n", large.name).unwrap();
    let (header, end) = small.split_at(small.find('\n').unwrap() + 1);
    write!(import, "POST /v1/imports?name=copy HTTP/1.0\r\nContent-Length: {}\r\n\r\n{header}", small.len()).unwrap();
    let open =
        "select count(*) from pg_stat_activity where datname = current_database() and state = 'idle in transaction'";
    eventually("both wait for their clients", || sql(&database, open) == "2");

    // Longer than the silence that ends a connection, a transaction, or a request to the exporter.
    let dawdle =
        "create function dawdle() returns trigger language plpgsql as 'begin perform pg_sleep(7); return null; end';
                  create trigger dawdle after insert on observations execute function dawdle()";
    sql(&database, dawdle);
    slow.post("/observations", json!({"observations": three_readings(), "replace": true})).ok();

    import.write_all(end.as_bytes()).unwrap();
    let [exported, imported] = [export, import].map(|mut stream| {
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        text
    });
    assert!(exported.ends_with("{\"end\":{\"lines\":201}}\n"));
    assert!(imported.starts_with("HTTP/1.0 201"), "{imported}");
}

#[test]
fn a_locked_experiment_holds_up_no_other() {
    let database = new_database();
    let service = Replica::start(&database, &["--database-connections", "6"]);
    let (locked, other) = (service.create(json!({})), service.create(json!({})));
    locked.tell(three_readings());
    let (held, refused) = (RowLock::take(&database, &locked.name), AtomicBool::new(false));
    let requests: [&(dyn Fn() -> Reply + Sync); 5] = [
        &|| locked.try_tell(three_readings()),
        &|| locked.post("/ask", json!({})),
        &|| locked.patch("", json!({"seed": 1})),
        &|| locked.delete("/observations/1"),
        &|| locked.post("/fits", json!({})),
    ];
    std::thread::scope(|scope| {
        let clients = scope.spawn(|| {
            let replies = at_once(30, |index| requests[index % 5]());
            refused.store(true, SeqCst);
            replies
        });
        eventually("every request to the locked experiment has its answer", || {
            other.tell(json!([{"x": 0.5, "y": 1}]));
            assert!(RowLock::waiting(&database) <= 4);
            std::thread::sleep(std::time::Duration::from_millis(200));
            refused.load(SeqCst)
        });
        for reply in clients.join().unwrap() {
            assert!(reply.problem(503, "overloaded").contains("holds a lock"));
        }
    });
    assert_eq!((locked.state()["observations"].as_i64(), RowLock::waiting(&database)), (Some(3), 0));
    drop(held);
    assert_eq!(locked.tell(three_readings())["ids"], json!([4, 5, 6]));
}

#[test]
fn a_read_only_database_serves_reads_and_is_not_ready() {
    let postgres = Postgres::start();
    let service = Replica::start(&postgres.url(), &[]);
    let e = service.create(json!({}));
    at_once(6, |_| e.tell(three_readings()));
    postgres.make_read_only();
    eventually("it has noticed", || service.get("/readyz").text.contains("read-only"));
    service.get("/readyz").problem(503, "unavailable");
    for reply in at_once(6, |_| e.try_tell(three_readings())) {
        assert!(reply.problem(503, "unavailable").contains("read-only"));
    }
    at_once(6, |_| assert_eq!(e.state()["observations"], 18));
    postgres.make_writable();
    service.get("/readyz").ok();
    at_once(6, |_| e.tell(three_readings()));
}

#[test]
fn a_full_disk_is_named_and_is_not_ready_until_there_is_room() {
    let database = new_database();
    let service = Replica::start(&database, &[]);
    let e = service.create(json!({}));
    let fail = "language plpgsql as 'begin raise disk_full; end'";
    sql(
        &database,
        &format!(
            "create function full_for_rows() returns trigger {fail};
             create function full_for_tables() returns event_trigger {fail};
             create trigger no_room before insert on observations execute function full_for_rows();
             create event trigger no_room on ddl_command_start when tag in ('CREATE TABLE AS')
                 execute function full_for_tables()"
        ),
    );
    for reply in [e.try_tell(three_readings()), service.get("/readyz"), service.get("/readyz")] {
        assert!(reply.problem(503, "unavailable").contains("disk is full"));
    }
    assert_eq!(e.state()["observations"], 0);
    sql(&database, "drop function full_for_rows, full_for_tables cascade");
    service.get("/readyz").ok();
    e.tell(three_readings());
}

#[test]
fn a_scratch_folder_that_cannot_be_written_is_named() {
    let (database, scratch) = (new_database(), tempfile::tempdir().unwrap());
    let mut command = beampilot(&["serve", "--listen", "127.0.0.1:0", "--database-url", &database]);
    let process = Process::spawn(command.env("TMPDIR", scratch.path().join("gone")));
    let e = process.client.create(json!({"model": fixed_model()}));
    e.tell(three_readings());
    let map = e.header("Accept", "application/x-hdf5").get("/posterior?grid=3");
    for reply in [map, process.client.send("POST", "/v1/scans/preview", b"\x89HDF\r\n\x1A\n")] {
        assert!(reply.problem(503, "unavailable").contains("TMPDIR"));
    }
    process.client.get("/readyz").ok();
}

/// Replica A knows a reading that `go_back` undoes. Then B is told another, under the same id and revision.
fn check_after_going_back(url: &str, back_up: impl FnOnce(), go_back: impl FnOnce()) {
    let [first, second] = [(); 2].map(|()| Replica::start(url, &["--workers", "0"]));
    let [a, told] = [(); 2].map(|()| first.create(json!({"model": fixed_model()})));
    let b = second.open(&a.name);
    for e in [&a, &told] {
        e.tell(three_readings());
    }
    back_up();
    a.tell(json!([{"x": 0.5, "y": 100}]));
    told.tell(json!([{"x": 0.5, "y": 100}, {"x": 0.6, "y": 100}]));
    let paths = ["/posterior?grid=3", "/observations"];
    let before = paths.map(|path| a.get(path));
    go_back();

    for e in [&b, &second.open(&told.name)] {
        insist(|| e.try_tell(json!([{"x": 0.5, "y": 0, "key": "new"}])));
    }
    for (path, before) in paths.into_iter().zip(before) {
        let (found, _) = insist(|| a.header("If-None-Match", before.header("etag")).get(path));
        assert_eq!(found, b.get(path).ok());
        assert_ne!(found, before.json());
        assert_eq!(a.get(path).header("etag"), b.get(path).header("etag"));
    }
    assert_eq!(
        told.tell(json!([{"x": 0.7, "y": 1}]))["ids"],
        json!([5]),
        "a tell is not planned from the lost history"
    );
}

#[test]
fn no_cache_or_etag_outlives_the_restore_of_a_dump() {
    let (database, scratch) = (new_database(), Scratch::new());
    let dump = scratch.join("dump");
    let restore = ["--clean", "--if-exists", "--single-transaction", "--dbname", &database, &dump];
    check_after_going_back(
        &database,
        || drop(succeed(postgres_program("pg_dump").args(["--format=custom", "--file", &dump, &database]))),
        || drop(succeed(postgres_program("pg_restore").args(restore))),
    );
}

#[test]
fn no_cache_or_etag_outlives_a_return_to_older_files() {
    let postgres = Postgres::start();
    let (url, cluster, copy) = (postgres.url(), postgres.folder.join("postgres"), postgres.folder.join("copy"));
    let postgres = std::cell::RefCell::new(postgres);
    let while_stopped = |script: &str| {
        postgres.borrow_mut().server.stop();
        succeed(std::process::Command::new("sh").args(["-ec", script, &cluster, &copy]));
        postgres.borrow_mut().server.ensure_running().unwrap();
    };
    let back_up = || {
        while_stopped(r#"cp -Rp "$0" "$1""#);
        // Long enough that the replicas check their connections before they use them.
        std::thread::sleep(std::time::Duration::from_millis(1100));
    };
    check_after_going_back(&url, back_up, || while_stopped(r#"rm -r "$0"; mv "$1" "$0""#));
}

#[test]
fn metrics_can_be_read_with_a_token_in_an_outage() {
    let database = new_database();
    let relay = Relay::to(&database);
    let service = Replica::start(&relay.url, &["--require-tokens"]);
    let [scraper, revoked, newcomer] = [(); 3].map(|()| {
        let secret = succeed(&mut beampilot(&["token", "create", "--role", "read", "--database-url", &database]));
        service.header("Authorization", &format!("Bearer {}", secret.trim()))
    });
    assert_eq!([&scraper, &revoked].map(|client| client.metric("beampilot_database_up")), [1.0; 2]);
    succeed(&mut beampilot(&["token", "revoke", "2", "--database-url", &database]));
    revoked.get("/metrics").problem(401, "unauthorized");

    relay.silence_all();
    let replies = at_once(3, |index| [&scraper, &revoked, &newcomer][index].get("/metrics"));
    for (reply, whole) in replies.iter().zip([true, false, false]) {
        assert!(reply.status == 200 && reply.text.contains("\nbeampilot_database_up 0\n"), "{reply:?}");
        assert_eq!(reply.text.contains("beampilot_requests_total"), whole);
    }
    service.get("/metrics").problem(401, "unauthorized");
    relay.silence_open();
    eventually("it is back", || scraper.metric("beampilot_database_up") == 1.0);
}
