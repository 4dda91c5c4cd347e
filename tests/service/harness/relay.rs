//! The network between a replica and its Postgres, which can go silent.

use std::sync::Arc;

use tokio::net::{TcpListener, UnixStream};
use tokio::runtime::Runtime;
use tokio::sync::watch;

use super::socket_folder;

/// Connections are numbered as they come.
#[derive(Default)]
struct State {
    accepted: u64,
    /// Those below this number pass on nothing, not even that one end has closed.
    silent_below: u64,
    /// Those below this number are closed.
    closed_below: u64,
}

pub struct Relay {
    /// The same database, by way of the relay.
    pub url: String,
    state: Arc<watch::Sender<State>>,
    _runtime: Runtime,
}

impl Relay {
    pub fn to(database_url: &str) -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let database = database_url.split_once("///").unwrap().1.split('?').next().unwrap();
        let url = format!("postgres://beampilot@{}/{database}?sslmode=disable", listener.local_addr().unwrap());
        let (state, socket) =
            (Arc::new(watch::Sender::<State>::default()), socket_folder(database_url).join(".s.PGSQL.5432"));
        let shared = state.clone();
        runtime.spawn(async move {
            for number in 0.. {
                let (mut client, _) = listener.accept().await.unwrap();
                shared.send_modify(|state| state.accepted += 1);
                let (mut state, socket) = (shared.subscribe(), socket.clone());
                tokio::spawn(async move {
                    let _ = client.set_nodelay(true);
                    let Ok(mut server) = UnixStream::connect(socket).await else { return };
                    tokio::select! {
                        biased;
                        _ = state.wait_for(|state| number < state.silent_below) => {}
                        _ = tokio::io::copy_bidirectional(&mut client, &mut server) => return,
                    }
                    let _ = state.wait_for(|state| number < state.closed_below).await;
                });
            }
        });
        Self { url, state, _runtime: runtime }
    }

    /// The open connections go silent for good, while new ones work: a failover.
    pub fn silence_open(&self) {
        self.state.send_modify(|state| state.silent_below = state.accepted);
    }

    /// New connections are silent too, until [`Self::silence_open`].
    pub fn silence_all(&self) {
        self.state.send_modify(|state| state.silent_below = u64::MAX);
    }

    /// Closes the silent connections, which would otherwise use up the server's.
    pub fn close_silent(&self) {
        self.state.send_modify(|state| state.closed_below = state.silent_below);
    }
}
