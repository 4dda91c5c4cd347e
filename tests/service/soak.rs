//! Twenty clients steer over two replicas while every part fails in turn, in an order drawn from a seed.
//!
//! The long run is a benchmark: `cargo test --test service two_hundred_faults -- --ignored --nocapture`.
//! `SOAK_SEED` chooses another order.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, RwLock};
use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

use crate::harness::*;

const CLIENTS: usize = 20;
const LONGEST_WAIT: Duration = Duration::from_secs(15);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    KillReplica,
    FreezeReplica,
    RestartPostgres,
    SilenceOpenConnections,
    SilenceAllConnections,
    MakeReadOnly,
}

const FAULTS: [Fault; 6] = {
    use Fault::*;
    [KillReplica, FreezeReplica, RestartPostgres, SilenceOpenConnections, SilenceAllConnections, MakeReadOnly]
};

/// One experiment, as its clients see it through a load balancer. They never time out, so no hang goes unseen.
struct Run {
    replicas: [RwLock<Experiment>; 2],
    steps: [AtomicUsize; CLIENTS],
    done: AtomicBool,
    /// When the last fault was over. `None` while one lasts.
    healed: Mutex<Option<Instant>>,
    longest_wait: Mutex<Duration>,
    retries: AtomicUsize,
}

impl Run {
    /// Repeats a request, on the replicas in the given order, until it succeeds. Only a broken connection or a 503
    /// may come between.
    fn insist(&self, order: [usize; 2], path: &str, body: &Value) -> Value {
        let start = Instant::now();
        for replica in order.into_iter().cycle() {
            let replica = self.replicas[replica % 2].read().unwrap().clone();
            let outcome = replica.try_send("POST", path, body.to_string());
            match &outcome {
                Ok(reply) if reply.status == 503 => assert_eq!(reply.header("retry-after"), "1"),
                Ok(reply) => {
                    let waited = self.healed.lock().unwrap().map(|healed| healed.max(start).elapsed());
                    let mut longest = self.longest_wait.lock().unwrap();
                    *longest = waited.unwrap_or_default().max(*longest);
                    drop(longest);
                    return reply.ok();
                }
                Err(_) => {}
            }
            assert!(start.elapsed() < 8 * LONGEST_WAIT, "{}{path} never succeeded: {outcome:?}", replica.url);
            self.retries.fetch_add(1, SeqCst);
            sleep(Duration::from_millis(100));
        }
        unreachable!()
    }

    /// Steers until `done`. Some suggestions are left pending, and some readings are told again, which takes the lock.
    /// Gives the id of each reading that was acknowledged, by its key.
    fn steer(&self, client: usize, mut random: StdRng) -> Vec<(String, Value)> {
        let mut told = vec![];
        while !self.done.load(SeqCst) {
            sleep(Duration::from_millis(random.random_range(0..1200)));
            let key = format!("{client}/{}", self.steps[client].load(SeqCst));
            let suggestion = self.insist([client, client + 1], "/ask", &json!({"key": key}))["suggestions"][0].take();
            let x = numbers(&suggestion["x"]);
            let y = (4.0 * x[0]).sin() + x[1] + random.random_range(-0.1..0.1);
            let tell = json!({"observations": [{"suggestion": suggestion["id"], "y": y, "key": key}]});
            for again in 0..[0, 1, 1, 1, 1, 2, 2, 2][random.random_range(0..8)] {
                let order = [client + again + 1, client + again];
                told.push((key.clone(), self.insist(order, "/observations", &tell)["ids"][0].take()));
            }
            self.steps[client].fetch_add(1, SeqCst);
        }
        told
    }

    /// Waits until each replica by itself has answered an ask, and every client has finished a step.
    fn recover(&self) {
        let before = self.steps.each_ref().map(|steps| steps.load(SeqCst));
        at_once(2, |replica| self.insist([replica; 2], "/ask", &json!({"reserve": false})));
        eventually("all clients get on", || self.steps.iter().zip(before).all(|(now, then)| now.load(SeqCst) > then));
    }
}

struct Site {
    replicas: [Process; 2],
    relay: Relay,
    postgres: Postgres,
    random: StdRng,
    /// How long a freeze, a silence or a time of being read-only may last.
    longest_fault: Duration,
    /// For each fault of each kind, the longest that any request waited once it was over.
    waits: BTreeMap<Fault, Vec<Duration>>,
    readings: usize,
    retries: usize,
    largest_difference: f64,
}

fn serve(relay: &Relay) -> Process {
    Process::serve(&["--database-url", &relay.url, "--workers", "1"])
}

impl Site {
    fn inflict(&mut self, fault: Fault, run: &Run) {
        let (which, lasting) = (self.random.random_range(0..2), self.longest_fault.mul_f64(self.random.random()));
        match fault {
            Fault::KillReplica => {
                // Its successor starts first, so that no stranger can come to have the address that clients still use.
                let successor = serve(&self.relay);
                let mut address = run.replicas[which].write().unwrap();
                *address = successor.open(&address.name);
                std::mem::replace(&mut self.replicas[which], successor).kill();
            }
            Fault::FreezeReplica => {
                self.replicas[which].signal(Signal::SIGSTOP);
                sleep(lasting);
                self.replicas[which].signal(Signal::SIGCONT);
            }
            Fault::RestartPostgres => self.postgres.restart(),
            Fault::SilenceOpenConnections => self.relay.silence_open(),
            Fault::SilenceAllConnections => {
                self.relay.silence_all();
                sleep(lasting);
                self.relay.silence_open();
            }
            Fault::MakeReadOnly => {
                self.postgres.make_read_only();
                sleep(lasting);
                self.postgres.make_writable();
            }
        }
    }

    /// Steers a new experiment through these faults, and checks what is left.
    fn round(&mut self, faults: &[Fault]) {
        let name =
            self.replicas[0].create(json!({"inputs": plane(), "steering": {"repeats": false}, "refit": {}})).name;
        let run = Run {
            replicas: self.replicas.each_ref().map(|replica| RwLock::new(replica.open(&name))),
            steps: Default::default(),
            done: false.into(),
            healed: Some(Instant::now()).into(),
            longest_wait: Mutex::default(),
            retries: 0.into(),
        };
        let seed: u64 = self.random.random();
        let acknowledged = std::thread::scope(|scope| {
            let clients = scope
                .spawn(|| at_once(CLIENTS, |client| run.steer(client, StdRng::seed_from_u64(seed ^ client as u64))));
            let havoc = std::panic::AssertUnwindSafe(|| {
                run.recover();
                for &fault in faults {
                    *run.healed.lock().unwrap() = None;
                    self.inflict(fault, &run);
                    *run.healed.lock().unwrap() = Some(Instant::now());
                    run.recover();
                    self.relay.close_silent();
                    self.waits.entry(fault).or_default().push(std::mem::take(&mut run.longest_wait.lock().unwrap()));
                }
            });
            let outcome = std::panic::catch_unwind(havoc);
            run.done.store(true, SeqCst);
            let told = clients.join().unwrap().concat();
            outcome.map(|()| told).unwrap()
        });
        self.retries += run.retries.load(SeqCst);
        self.check_records(&name, &acknowledged, run.steps.iter().map(|steps| steps.load(SeqCst)).sum());
        self.check_posteriors(&name);
    }

    fn check_records(&mut self, name: &str, acknowledged: &[(String, Value)], asks: usize) {
        let e = self.replicas[0].open(name);
        let rows = e.observations();
        let stored: BTreeMap<&str, &Value> =
            rows.iter().map(|row| (row["key"].as_str().unwrap(), &row["id"])).collect();
        assert!(acknowledged.iter().all(|(key, id)| stored.get(&**key) == Some(&id)), "a reading is lost");
        let keys: std::collections::BTreeSet<_> = acknowledged.iter().map(|(key, _)| key).collect();
        assert_eq!(rows.len(), keys.len(), "a reading is there twice");
        let suggestions = e.items("/suggestions?");
        assert_eq!(suggestions.len(), asks, "a retried ask reserved again");
        assert_eq!(e.state()["pending"], asks - rows.len());
        assert!(closest_pair(&suggestions.iter().map(|row| numbers(&row["x"])).collect::<Vec<_>>()) > 1e-3);
        self.readings += rows.len();
    }

    fn check_posteriors(&mut self, name: &str) {
        let newcomer = serve(&self.relay);
        let mut maps = vec![];
        eventually("no refit comes between the queries", || {
            maps =
                self.replicas.iter().chain([&newcomer]).map(|at| at.open(name).get("/posterior?grid=12,12")).collect();
            maps.iter().all(|map| map.status == 200 && map.header("etag") == maps[0].header("etag"))
        });
        for (live, quantity) in maps[..2].iter().flat_map(|live| [(live, "mean"), (live, "variance")]) {
            let [live, fresh] = [live, &maps[2]].map(|map| numbers(&map.json()[quantity]));
            let scale = fresh.iter().fold(0.0, |largest, value| value.abs().max(largest));
            let difference = live.iter().zip(&fresh).map(|(a, b)| (a - b).abs() / scale).fold(0.0, f64::max);
            assert!(difference < 1e-6, "the {quantity} of a live replica is off by {difference:e}");
            self.largest_difference = self.largest_difference.max(difference);
        }
    }
}

fn soak(count: usize, longest_fault: Duration) {
    let seed = std::env::var("SOAK_SEED").map_or(0, |seed| seed.parse().unwrap());
    let (start, mut random, postgres) = (Instant::now(), StdRng::seed_from_u64(seed), Postgres::start());
    let mut faults: Vec<Fault> = FAULTS.into_iter().cycle().take(count).collect();
    faults.shuffle(&mut random);
    let relay = Relay::to(&postgres.url());
    let (replicas, waits) = ([serve(&relay), serve(&relay)], BTreeMap::new());
    let mut site = Site {
        replicas,
        relay,
        postgres,
        random,
        longest_fault,
        waits,
        readings: 0,
        retries: 0,
        largest_difference: 0.0,
    };
    faults.chunks(10).for_each(|faults| site.round(faults));

    let Site { readings, retries, largest_difference, .. } = site;
    println!("Seed {seed}: {count} faults in {:.0?}; {readings} readings; {retries} retries", start.elapsed());
    println!("Largest relative difference between posteriors: {largest_difference:.1e}");
    for (fault, waits) in &mut site.waits {
        waits.sort();
        let (median, longest) = (waits[waits.len() / 2], waits[waits.len() - 1]);
        println!(
            "{fault:?}, {} times. The longest wait after it: median {median:.1?}, worst {longest:.1?}",
            waits.len()
        );
    }
    let too_long: Vec<_> = site.waits.values().flatten().filter(|wait| **wait > LONGEST_WAIT).collect();
    assert!(too_long.is_empty(), "{too_long:?}");
}

#[test]
fn one_fault_of_each_kind() {
    soak(FAULTS.len(), Duration::from_secs(2));
}

#[test]
#[ignore = "a benchmark of twenty minutes"]
fn two_hundred_faults() {
    soak(200, Duration::from_secs(8));
}
