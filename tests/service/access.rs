//! Tokens, anonymous use and other origins.

use serde_json::json;

use crate::harness::*;

fn token_command(database: &str, arguments: &[&str]) -> String {
    let output = beampilot(&["token"]).args(arguments).env("DATABASE_URL", database).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}

fn bearer(client: &Client, secret: &str) -> Client {
    client.header("Authorization", &format!("Bearer {secret}"))
}

#[test]
fn every_route_in_the_spec_takes_the_role_that_it_should() {
    const ROLES: [&str; 3] = ["read", "write", "admin"];
    const READING_POSTS: [&str; 8] =
        ["posterior", "acquisition", "modes", "band", "feature", "feasibility", "preview", "proposal"];
    let database = new_database();
    let service = Replica::start(&database, &["--require-tokens"]);
    let holders = ROLES.map(|role| bearer(&service, &token_command(&database, &["create", "--role", role])));
    let stranger = bearer(&service, &token_command(&database, &["create", "--role", "admin", "--prefix", "other-"]));
    let e = holders[1].create(json!({}));

    let spec = beampilot::api::spec::document();
    let mut walked = 0;
    for (route, operations) in spec["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let (method, path) = (method.to_uppercase(), route.replace("{name}", &e.name).replace("{id}", "1"));
            let status = |client: &Client| client.send(&method, &path, "{}").status;
            if ["/healthz", "/readyz"].contains(&&**route) {
                assert_eq!(status(&service), 200);
                continue;
            }
            let reads = method == "GET" || READING_POSTS.iter().any(|end| route.ends_with(end));
            assert_eq!(operation["x-role"], ROLES[usize::from(!reads)], "{method} {route}");
            assert_eq!([status(&service), status(&bearer(&service, "bp_made_up"))], [401, 401], "{method} {route}");
            let refused = holders.each_ref().map(status).map(|status| {
                assert!(status < 500 && status != 401 && status != 405, "{method} {route}: {status}");
                status == 403
            });
            assert_eq!(refused, [!reads, false, false], "{method} {route}");
            assert_eq!(status(&stranger) == 403, route.contains("{name}"), "{method} {route}");
            walked += 1;
        }
    }
    assert!(walked > 25, "{walked} operations");
    let purge = |client: &Client| client.open(&e.name).delete("?purge=true").status;
    assert_eq!(holders.each_ref().map(purge), [403, 403, 204]);
}

#[test]
fn a_prefix_limits_what_a_token_sees_creates_and_imports() {
    let database = new_database();
    let service = Replica::start(&database, &[]);
    let limited = bearer(&service, &token_command(&database, &["create", "--prefix", "b1_"]));
    let foreign = service.create(json!({"name": "b12-scan"}));
    limited.create(json!({"name": "b1_scan"}));
    assert_eq!(limited.get("/v1/access").ok(), json!({"role": "write", "prefix": "b1_", "token": 1}));
    assert_eq!(limited.get("/v1/experiments").ok()["items"].as_array().unwrap().len(), 1);
    limited.try_create(json!({"name": "b12-scan"})).problem(403, "forbidden");
    let export = foreign.get("/export").text;
    limited.send("POST", "/v1/imports?name=b2_copy", &export).problem(403, "forbidden");
    limited.send("POST", "/v1/imports", &export).problem(403, "forbidden");
    limited.send("POST", "/v1/imports?name=b1_copy", &export).ok();
}

#[test]
fn a_token_is_kept_and_logged_nowhere_and_revoking_is_immediate() {
    let database = new_database();
    let url = format!("{database}&password=swordfish");
    let service = Process::serve(&["--database-url", &url, "--require-tokens", "--log", "trace"]);
    let secret = token_command(&database, &["create", "night shift"]);
    let holder = bearer(&service, &secret);
    holder.create(json!({}));
    service.get(&format!("/v1/experiments?token={secret}")).problem(401, "unauthorized");
    let listed = token_command(&database, &["list"]);
    assert!(listed.contains("night shift") && listed.contains("write"), "{listed}");

    token_command(&database, &["revoke", "1"]);
    let refused = holder.get("/v1/experiments");
    refused.problem(401, "unauthorized");
    assert_eq!(refused.header("www-authenticate"), "Bearer");
    let help = beampilot(&["serve", "--help"]).env("BEAMPILOT_DATABASE_URL", &url).output().unwrap().stdout;
    let mistyped = beampilot(&["serve", "--listen", "127.0.0.1:0", "--database-url", "postgres://me:swordfish@:x"])
        .output()
        .unwrap();
    assert!(!mistyped.status.success());
    let shown = [
        listed,
        service.log(),
        sql(&database, "select * from tokens"),
        String::from_utf8([help, mistyped.stderr].concat()).unwrap(),
    ];
    assert!(shown.iter().all(|text| !text.contains(&secret[3..]) && !text.contains("swordfish")), "{shown:?}");
}

#[test]
fn beyond_loopback_anonymous_use_takes_a_flag() {
    let database = new_database();
    let status = |flags: &[&str]| {
        let service =
            Process::spawn(beampilot(&["serve", "--listen", "0.0.0.0:0", "--database-url", &database]).args(flags));
        Client::new(&service.url.replace("0.0.0.0", "127.0.0.1")).get("/v1/experiments").status
    };
    assert_eq!((status(&[]), status(&["--allow-anonymous"])), (401, 200));
    server().header("X-Forwarded-For", "192.0.2.1").get("/v1/experiments").problem(401, "unauthorized");
}

#[test]
fn a_page_from_another_origin_can_neither_read_nor_change() {
    let database = new_database();
    let service = Replica::start(&database, &["--allow-origin", "https://portal.example/", "--allow-host", "beamline"]);
    let e = service.create(json!({}));
    let tell = json!({"observations": three_readings()});
    for foreign in [
        e.header("Origin", "https://other.example"),
        e.header("Origin", "null"),
        e.header("Sec-Fetch-Site", "cross-site"),
    ] {
        for reply in [foreign.get(""), foreign.post("/observations", tell.clone())] {
            reply.problem(403, "forbidden");
            assert_eq!(reply.header("access-control-allow-origin"), "");
        }
    }
    assert_eq!(e.state()["observations"], 0);
    e.header("Origin", &service.url).post("/observations", tell).ok();

    let portal = e.header("Origin", "https://portal.example");
    assert_eq!(portal.get("").header("access-control-allow-origin"), "https://portal.example");
    let preflight = portal
        .header("Access-Control-Request-Method", "PATCH")
        .header("Access-Control-Request-Headers", "authorization");
    assert_eq!(preflight.send("OPTIONS", "", "").header("access-control-allow-headers"), "authorization");

    // A page whose own name has been pointed at this machine is same-origin; only Host gives it away.
    let rebound = e.header("Host", "other.example").header("Origin", "http://other.example");
    assert!(rebound.get("").problem(403, "forbidden").contains("--allow-host"));
    bearer(&rebound, &token_command(&database, &["create"])).get("").ok();
    for host in ["localhost:8321", "[::1]:8321", "Beamline"] {
        e.header("Host", host).get("").ok();
    }
}

#[test]
fn a_client_that_stalls_is_dropped_but_an_idle_one_is_kept() {
    use std::io::{Read, Write};
    let service = Replica::start(&new_database(), &["--client-timeout-seconds", "1"]);
    let mut idle = std::net::TcpStream::connect(service.url.trim_start_matches("http://")).unwrap();
    idle.write_all(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();

    let half_a_body = "POST /v1/experiments HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\n{";
    let stalled = ["", "GET /healthz HTTP/1.1\r\nHo", half_a_body];
    let replies = at_once(3, |index| exchange(&service.url, stalled[index].as_bytes()));
    assert_eq!(replies[..2], ["", ""]);
    assert!(replies[2].starts_with("HTTP/1.1 408"), "{}", replies[2]);

    idle.write_all(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").unwrap();
    let mut both = String::new();
    idle.read_to_string(&mut both).unwrap();
    assert_eq!(both.matches("200 OK").count(), 2, "{both}");
}

#[test]
fn a_token_follows_only_the_experiments_that_it_may_read() {
    let database = new_database();
    let service = Replica::start(&database, &["--require-tokens"]);
    let [all, limited] = [&["create"][..], &["create", "--prefix", "b1_"]]
        .map(|arguments| bearer(&service, &token_command(&database, arguments)));
    all.create(json!({"name": "secret"})).tell(three_readings());
    let own = limited.create(json!({"name": "b1_own"}));
    for name in ["secret", "absent"] {
        let model = json!({"like": [name]});
        let replies = [
            limited.try_create(json!({"name": "b1_new", "model": model})),
            own.patch("", json!({"model": model})),
            own.post("/next", json!({"name": "b1_next", "model": model})),
        ];
        for reply in replies {
            reply.problem(403, "forbidden");
            assert_eq!(reply.json()["pointer"], "/model/like/0");
        }
    }
    own.post("/next", json!({"name": "elsewhere"})).problem(403, "forbidden");
}
