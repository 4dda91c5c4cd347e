//! TLS to Postgres: whom beampilot trusts, and the settings that it refuses.

use std::fs;
use std::process::Command;

use beampilot::store::embedded::Programs;
use serde_json::json;

use crate::harness::*;

/// The port of a server that takes only TLS, but for the database `template1`.
fn serve_tls(postgres: &mut Postgres) -> (String, Daemon) {
    postgres.server.stop();
    let (programs, folder) = (Programs::find(None, None).unwrap(), &postgres.folder);
    make_certificates(&folder.path, "IP:127.0.0.1");
    fs::write(folder.join("hba.conf"), "hostssl all all 127.0.0.1/32 trust\nhost template1 all 127.0.0.1/32 trust\n")
        .unwrap();
    for file in ["", "server.key", "server.crt", "hba.conf"] {
        programs.hand_over(&folder.path.join(file)).unwrap();
    }
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
    let files = [("ssl_key_file", "server.key"), ("ssl_cert_file", "server.crt"), ("hba_file", "hba.conf")];
    let mut server = programs.command("postgres");
    server.args(["-D", &folder.join("postgres"), "-h", "127.0.0.1", "-p", &port, "-k", "", "--ssl=on"]);
    server.args(files.map(|(setting, file)| format!("--{setting}={}", folder.join(file))));
    (port, Daemon::spawn(&mut server))
}

#[test]
fn only_the_named_root_is_trusted_and_no_demand_is_ignored() {
    let mut postgres = Postgres::start();
    let (port, _server) = serve_tls(&mut postgres);
    let folder = &postgres.folder;
    for (home, file, authority) in [
        ("right", "root.crt", "authority.crt"),
        ("wrong", "root.crt", "stranger.crt"),
        ("revoking", "root.crt", "authority.crt"),
        ("revoking", "root.crl", "authority.crt"),
        ("public", "authority.pem", "authority.crt"),
    ] {
        fs::create_dir_all(folder.join(&format!("{home}/.postgresql"))).unwrap();
        fs::copy(folder.join(authority), folder.join(&format!("{home}/.postgresql/{file}"))).unwrap();
    }
    // The server's authority is one of the system's, as a public one would be.
    let command = |arguments: &[&str], place: &str, variables: &str| -> Command {
        let mut command = beampilot(arguments);
        command.args([
            "--database-url",
            &format!("postgres://beampilot@{}", place.replacen('/', &format!(":{port}/"), 1)),
        ]);
        command.current_dir(&folder.path).env("HOME", "empty");
        command.env("SSL_CERT_FILE", "authority.crt").env("SSL_CERT_DIR", "public/.postgresql");
        command.envs(variables.split_whitespace().map(|variable| variable.split_once('=').unwrap()));
        command
    };
    let verified = "127.0.0.1/postgres?sslmode=verify-full&sslrootcert=authority.crt";
    let service = Process::spawn(&mut command(&["serve", "--listen", "127.0.0.1:0"], verified, ""));
    service.create(json!({})).tell(three_readings());

    let (accepted, distrusted) = (None, Some("invalid peer certificate"));
    for (place, variables, outcome) in [
        ("127.0.0.1/postgres?sslmode=verify-full&sslrootcert=stranger.crt", "", distrusted),
        ("127.0.0.1/postgres?sslmode=verify-ca&sslrootcert=stranger.crt", "", distrusted),
        ("127.0.0.1/postgres?sslmode=require&sslrootcert=stranger.crt", "", distrusted),
        ("127.0.0.1/postgres?sslmode=require", "PGSSLROOTCERT=stranger.crt", distrusted),
        ("127.0.0.1/postgres?sslmode=require", "HOME=wrong", distrusted),
        ("127.0.0.1/postgres?sslmode=allow", "HOME=wrong", distrusted),
        ("127.0.0.1/template1", "HOME=wrong", distrusted),
        ("127.0.0.1/postgres?sslmode=verify-full", "HOME=right", accepted),
        ("127.0.0.1/postgres?sslmode=allow", "HOME=right", accepted),
        ("127.0.0.1/postgres?sslmode=require&channel_binding=prefer", "", accepted),
        (verified, "HOME=wrong PGSSLMODE=verify_full", accepted),
        // Only `verify-full` checks the name.
        ("localhost/postgres?sslmode=require&sslrootcert=authority.crt", "", accepted),
        ("localhost/postgres?sslmode=verify-full&sslrootcert=authority.crt", "", distrusted),
        ("127.0.0.1/postgres?sslrootcert=system", "", accepted),
        ("localhost/postgres", "PGSSLROOTCERT=system", distrusted),
        (
            "127.0.0.1/postgres?sslrootcert=system",
            "SSL_CERT_FILE=stranger.crt SSL_CERT_DIR=wrong/.postgresql",
            distrusted,
        ),
        ("127.0.0.1/postgres?sslrootcert=system&sslmode=require", "", Some("needs sslmode=verify-full")),
        ("127.0.0.1/postgres?sslmode=verify-ca", "", Some("no root certificate")),
        ("127.0.0.1/postgres?sslmode=require&sslrootcert=typo.crt", "", Some("typo.crt")),
        ("127.0.0.1/template1?sslrootcert=hba.conf", "", Some("hba.conf")),
        ("127.0.0.1/postgres?sslmode=require&sslcrl=list.crl", "", Some("`sslcrl`")),
        (verified, "PGSSLCRL=list.crl", Some("PGSSLCRL")),
        (verified, "HOME=revoking", Some("root.crl")),
        ("127.0.0.1/postgres?sslmode=require&channel_binding=require", "", Some("`channel_binding`")),
        ("127.0.0.1/postgres", "PGSSLMODE=verify_full", Some("PGSSLMODE")),
        ("127.0.0.1/postgres?ssl_mode=verify-full", "", Some("`ssl_mode`")),
    ] {
        let output = command(&["token", "list"], place, variables).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        let as_expected = output.status.success() == outcome.is_none() && message.contains(outcome.unwrap_or(""));
        assert!(as_expected, "{variables} {place}: {message}");
    }

    // A root certificate for other servers does not bar one without TLS, unless TLS is required.
    let relay = Relay::to(&new_database());
    let list = |mode: &str| beampilot(&["token", "list", "--database-url", &relay.url.replace("disable", mode)]);
    succeed(list("prefer").env("HOME", folder.join("wrong")));
    assert!(refusal(&mut list("require")).contains("does not support TLS"));
}
