//! Who needs no token on the server's own machine. A second Unix user takes part only if the tests run as root.

use std::fs;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use beampilot::api::access::Access;
use beampilot::api::{connections, router};
use beampilot::cli::options::ServeOptions;
use beampilot::experiments::Experiments;
use beampilot::peer::Anonymous;
use beampilot::store::Store;
use beampilot::store::address::Address;
use clap::Parser;
use serde_json::json;

use crate::harness::*;

fn make_token(database: &str) -> String {
    let secret = succeed(&mut beampilot(&["token", "create", "--role", "admin", "--database-url", database]));
    format!("Bearer {}", secret.trim())
}

#[test]
fn another_unix_user_needs_a_token() {
    let database = new_database();
    let has_ipv6 = std::net::TcpListener::bind("[::1]:0").is_ok();
    let (v4, mapped) = ("127.0.0.1", "[::ffff:127.0.0.1]");
    let ways = [(v4, v4), ("[::1]", "[::1]"), (v4, mapped), (mapped, v4)];
    for (listen, call) in ways.into_iter().take(if has_ipv6 { 4 } else { 1 }) {
        let service =
            Process::spawn(&mut beampilot(&["serve", "--listen", &format!("{listen}:0"), "--database-url", &database]));
        let owner = Client::new(&service.url.replace(listen, call));
        let e = owner.create(json!({}));
        if !is_root() {
            continue;
        }
        let stranger = |arguments: &[&str]| curl(&mut unprivileged("curl"), arguments);
        let purge = format!("{}?purge=true", e.url);
        let (status, problem) = stranger(&["-X", "DELETE", &purge]);
        assert!(status == 401 && problem.contains("`nobody`") && problem.contains("token create"), "{problem}");
        let statuses =
            ["/metrics", "/v1/experiments", "/readyz", "/"].map(|path| stranger(&[&(owner.url.clone() + path)]).0);
        assert_eq!(statuses, [401, 401, 200, 200], "{call} to {listen}");
        e.state();
        assert_eq!(
            stranger(&["-X", "DELETE", &purge, "-H", &format!("Authorization: {}", make_token(&database))]).0,
            204
        );
    }
}

#[test]
fn where_users_cannot_be_told_apart_the_first_token_closes_the_server() {
    let (database, runtime) = (new_database(), tokio::runtime::Runtime::new().unwrap());
    let service = runtime.block_on(async {
        let store = Store::open(Address::exactly(&database).unwrap(), 4).await.unwrap();
        let experiments = Experiments::new(store, ServeOptions::parse_from(["serve"]).limits);
        let access = Access { anonymous: Anonymous::UntilFirstToken, origins: vec![], hosts: vec![] };
        let (listener, timeout) =
            (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), Duration::from_secs(60));
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(connections::serve(
            listener,
            router(experiments, access, timeout),
            timeout,
            std::future::pending(),
        ));
        Client::new(&url)
    });
    service.get("/v1/experiments").ok();
    service.header("Via", "1.1 gateway").get("/v1/experiments").problem(401, "unauthorized");
    service.header("Authorization", &make_token(&database)).get("/v1/experiments").ok();
    service.get("/v1/experiments").problem(401, "unauthorized");
    succeed(&mut beampilot(&["token", "revoke", "1", "--database-url", &database]));
    service.get("/v1/experiments").problem(401, "unauthorized");
}

#[test]
fn another_unix_user_runs_scans_only_by_leave() {
    // A ZeroMQ greeting, one request, and its answer up to the closing brace.
    let request = r#"exec 3<>/dev/tcp/${0/://}
        { printf '\377\0\0\0\0\0\0\0\0\177\3\0NULL'; head -c 48 /dev/zero; printf '\1\0\1\6ARIANE\1\0\1\4ping\0\2{}'; } >&3
        LC_ALL=C read -r -t 120 -d '}' answer <&3; echo "${answer#*\{}""#;
    let database = new_database();
    for flags in [&[][..], &["--ariane-user", "nobody"], &["--ariane-allow-remote"]] {
        let service = Process::serve(&[&["--database-url", &database, "--ariane", "127.0.0.1:0"], flags].concat());
        let log = service.log();
        let address = log.split("serving ARIANE at ").nth(1).unwrap().lines().next().unwrap();
        let [owner, stranger] = [Command::new("bash"), unprivileged("bash")]
            .map(|mut shell| succeed(shell.args(["-ec", request, address])));
        assert!(owner.contains(r#""success":true"#), "{owner}");
        let answer = if is_root() && flags.is_empty() { "--ariane-user" } else { r#""success":true"# };
        assert!(stranger.contains(answer), "{stranger}");
    }
}

/// Serves the `server` blocks, of which the nth listens on the socket `n.sock`. `workers` is their user, under root.
fn nginx(folder: &Scratch, workers: &str, servers: &[String]) -> Daemon {
    let socket = |index: usize| folder.join(&format!("{index}.sock"));
    let listening = |(index, block): (usize, &String)| block.replace("PLACE", &format!("unix:{}", socket(index)));
    let servers: String = servers.iter().enumerate().map(listening).collect();
    let spools = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};"));
    let settings = format!(
        "daemon off; user {workers} root; pid nginx.pid; error_log stderr; events {{}}
         http {{ access_log off; {} {servers} }}",
        spools.concat()
    );
    fs::write(folder.join("nginx.conf"), settings).unwrap();
    let mut command = Command::new(system_program("nginx"));
    let nginx = Daemon::spawn(command.args(["-p", &folder.join(""), "-c", "nginx.conf"]));
    eventually("nginx listens", || {
        UnixStream::connect(socket(0)).is_ok() && fs::exists(folder.join("nginx.pid")).unwrap()
    });
    nginx
}

#[test]
fn nginx_never_lends_its_user_and_the_manuals_blocks_work() {
    let (home, folder) = (Scratch::new(), Scratch::new());
    let service = Process::spawn(unprivileged_beampilot(&home).args(["serve", "--listen", "127.0.0.1:0"]));
    let (upstream, list) = (service.url.trim_start_matches("http://"), format!("{}/v1/experiments", service.url));
    service.create(json!({}));
    let secret = succeed(unprivileged_beampilot(&home).args(["token", "create"]));
    let token = format!("Authorization: Bearer {}", secret.trim());

    make_certificates(&folder.path, "DNS:beampilot.example");
    let manual =
        include_str!("../../docs/operations.md").split("```nginx").nth(1).unwrap().split("```").next().unwrap();
    let manual = manual.replace("listen 443", "listen PLACE").replace("/etc/ssl/beampilot", &folder.join("server"));
    let compose = include_str!("../../docker/proxy.conf").replace("listen 8080", "listen PLACE");
    let bare = |more: &str| format!("server {{ listen PLACE; location / {{ proxy_pass http://{upstream}; {more} }} }}");
    let servers = [
        (manual.replace("127.0.0.1:8321", upstream), "https://beampilot.example:8443"),
        (compose.replace("api:8321", upstream), "http://localhost:8321"),
        (bare(""), "http://localhost"),
        (bare("proxy_http_version 1.1; proxy_set_header Connection '';"), "http://localhost"),
    ];
    for workers in ["root", "nobody"] {
        let _nginx = nginx(&folder, workers, &servers.clone().map(|(block, _)| block));
        for (index, (block, site)) in servers.iter().enumerate() {
            let way =
                ["--unix-socket", &folder.join(&format!("{index}.sock")), "--cacert", &folder.join("authority.crt")];
            let call = |more: &[&str]| curl(Command::new("curl").args(way).arg(format!("{site}/v1/experiments")), more);
            let (status, problem) = call(&[]);
            assert!(status == 401 && problem.contains("hides who sent it"), "{workers}, {block}: {problem}");
            assert_eq!(call(&["-H", &token]).0, 200, "{block}");
            if index < 2 {
                // As the dashboard writes.
                let definition = json!({"name": unique("proxied"), "inputs": plane()}).to_string();
                assert_eq!(
                    call(&["-H", &token, "-H", &format!("Origin: {site}"), "-d", &definition]).0,
                    201,
                    "{block}"
                );
            }
        }
        assert_eq!(curl(&mut unprivileged("curl"), &[&list]).0, 200, "the owner needs no token beside a proxy");
        if workers != "root" {
            assert_eq!(curl(&mut Command::new("curl"), &[&list]).0, 200, "nor does root");
        }
    }
}
