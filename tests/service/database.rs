//! The ways to a Postgres server: its URL, TLS and PgBouncer; and the databases that will not do.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use beampilot::store::embedded::Programs;
use serde_json::json;

use crate::harness::*;

struct Killed(Child);

impl Drop for Killed {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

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
    let mut places: Vec<_> = std::env::split_paths(&std::env::var_os("PATH").unwrap()).collect();
    places.push("/usr/sbin".into());
    let program = places.iter().map(|place| place.join("pgbouncer")).find(|program| program.exists());
    let mut pooler = programs.command(program.as_deref().and_then(Path::to_str).expect("pgbouncer is not installed"));
    let _pooler = Killed(pooler.arg(scratch.join("pgbouncer.ini")).stderr(Stdio::null()).spawn().unwrap());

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
    for parameters in ["sslpassword=sesame1", "password=sesame2&sesame3"] {
        let url = format!("{}&{parameters}", new_database());
        let mut serve = beampilot(&["serve", "--listen", "127.0.0.1:0", "--log", "debug", "--database-url", &url]);
        let log = Process::spawn(serve.env("PGPASSFILE", &passwords).env_remove("PGPASSWORD")).log();
        assert!(log.contains("ignoring a parameter") && !log.contains("sesame"), "{log}");
        assert_eq!(log.contains("sslpassword"), parameters.starts_with("sslpassword"));
    }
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
    let url = |host: &str, mode: &str| format!("postgres://beampilot@{host}:{port}/postgres?sslmode={mode}");
    let trusting = |url: String, authority: &str| format!("{url}&sslrootcert={}", folder.join(authority));
    let list = |url: &str| beampilot(&["token", "list", "--database-url", url]);

    Replica::start(&trusting(url("127.0.0.1", "verify-full"), "authority.crt"), &[])
        .create(json!({}))
        .tell(three_readings());
    for mode in ["verify-full", "require"] {
        assert!(refusal(&mut list(&trusting(url("127.0.0.1", mode), "stranger.crt"))).contains("certificate"));
    }
    // As in libpq, `require` checks the authority if it is given one, and never the name.
    let required = url("localhost", "require");
    assert!(refusal(list(&required).env("PGSSLROOTCERT", folder.join("stranger.crt"))).contains("certificate"));
    succeed(list(&required).env_remove("PGSSLROOTCERT"));
    succeed(&mut list(&trusting(required, "authority.crt")));
    assert!(refusal(&mut list(&trusting(url("localhost", "verify-full"), "authority.crt"))).contains("certificate"));
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(server.id() as i32), nix::sys::signal::SIGINT).unwrap();
    server.wait().unwrap();
}
