//! Servers, databases and a client for the tests.
//!
//! Most tests take an [`experiment`] on the one shared [`server`]. Those that need flags of their own start a
//! [`Replica`] on a [`new_database`]; those that kill things start a [`Process`], and perhaps their own [`Postgres`].

mod certificates;
mod client;
mod postgres;
mod process;
mod relay;
mod users;

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use beampilot::server::LocalServer;
pub use certificates::make_certificates;
pub use client::{Client, Experiment, Reply};
pub use postgres::{Postgres, RowLock, Scratch, new_database, postgres_program, socket_folder, sql};
pub use process::{Daemon, Process, beampilot, refusal, succeed, system_program};
pub use relay::Relay;
use serde_json::{Value, json};
pub use users::{curl, is_root, unprivileged, unprivileged_beampilot};

/// A server in the tests' own process.
pub struct Replica {
    pub client: Client,
    _server: LocalServer,
}

impl Replica {
    pub fn start(database_url: &str, flags: &[&str]) -> Self {
        let server = LocalServer::start([&["--database-url", database_url], flags].concat()).unwrap();
        Self { client: Client::new(server.url()), _server: server }
    }
}

impl std::ops::Deref for Replica {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

pub fn server() -> &'static Client {
    static SHARED: LazyLock<Replica> = LazyLock::new(|| Replica::start(&new_database(), &[]));
    &SHARED.client
}

/// A new experiment on the shared server: see [`Client::create`].
pub fn experiment(definition: Value) -> Experiment {
    server().create(definition)
}

pub fn unique(stem: &str) -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    format!("{stem}_{}", COUNT.fetch_add(1, Ordering::Relaxed))
}

/// `base` with the top-level fields of `changes`.
pub fn with(mut base: Value, changes: Value) -> Value {
    base.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    base
}

/// The inputs `u` and `v`, both on [0, 1].
pub fn plane() -> Value {
    json!([{"name": "u", "min": 0, "max": 1}, {"name": "v", "min": 0, "max": 1}])
}

/// A model with nothing left to learn.
pub fn fixed_model() -> Value {
    json!({
        "kernel": {"matern": {"variance": 1, "lengthscale": 0.2}},
        "noise": {"gaussian": {"variance": 0.01}},
        "transform": "none",
    })
}

/// Three readings on [0, 1].
pub fn three_readings() -> Value {
    json!([(0.1, 1.0), (0.4, 2.0), (0.9, 1.5)].map(|(x, y)| json!({"x": [x], "y": y, "variance": 0.01})))
}

/// Readings of a smooth map with a little noise, spread evenly over the [`plane`].
pub fn map_readings(indices: std::ops::Range<usize>) -> Value {
    let reading = |index: usize| {
        let [u, v, noise] = [0.754_877_666_2, 0.569_840_291, 0.414_213_562_4].map(|step| (step * index as f64).fract());
        json!({"x": [u, v], "y": (5.0 * u).sin() * (4.0 * v).cos() + 0.1 * (noise * 977.0).sin()})
    };
    indices.map(reading).collect()
}

/// Every number in a value, in order.
pub fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        other => vec![other.as_f64().unwrap_or_else(|| panic!("{other} is not a number"))],
    }
}

/// The lengths of nested lists, from the outside in.
pub fn shape(value: &Value) -> Vec<usize> {
    value.as_array().map_or(vec![], |items| [vec![items.len()], items.first().map_or(vec![], shape)].concat())
}

#[track_caller]
pub fn assert_close(have: &Value, want: &Value, tolerance: f64) {
    assert_eq!(shape(have), shape(want));
    let scale = 1.0 + numbers(want).iter().fold(0.0, |largest, value| value.abs().max(largest));
    let worst = numbers(have).iter().zip(numbers(want)).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    assert!(worst <= tolerance * scale, "off by {worst:e}: {have} against {want}");
}

/// The least distance between any two positions.
pub fn closest_pair(positions: &[Vec<f64>]) -> f64 {
    let distance = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
    let pairs = positions.iter().enumerate().flat_map(|(at, a)| positions[..at].iter().map(move |b| (a, b)));
    pairs.map(|(a, b)| distance(a, b)).fold(f64::INFINITY, f64::min)
}

/// Polls until `condition` holds. The limit is generous: it only keeps a broken test from hanging.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(120), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Runs `work` on this many threads at once.
pub fn at_once<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (start, work) = (&std::sync::Barrier::new(count), &work);
    std::thread::scope(|scope| {
        let run = |index| {
            scope.spawn(move || {
                start.wait();
                work(index)
            })
        };
        (0..count).map(run).collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Sends bytes to a server of ours, and gives all that comes back until it closes the connection.
pub fn exchange(address: &str, request: &[u8]) -> String {
    use std::io::{Read, Write};
    let mut stream = std::net::TcpStream::connect(address.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    stream.write_all(request).unwrap();
    let mut reply = Vec::new();
    stream.read_to_end(&mut reply).unwrap();
    String::from_utf8_lossy(&reply).into()
}
