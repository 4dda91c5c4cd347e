//! Wires the database, the workers and HTTP into a process that starts and stops in order.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Parser;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::task::{JoinSet, spawn_blocking};

use crate::api::access::Access;
use crate::cli::options::{AccessOptions, DatabaseOptions, NicosOptions, ServeOptions, WorkerOptions};
use crate::experiments::Experiments;
use crate::limits::Limits;
use crate::peer::Anonymous;
use crate::store::address::Address;
use crate::store::embedded::{Embedded, Supervisor};
use crate::store::{Store, events};
use crate::{api, ariane, compute, jobs};

/// How long a runtime's blocking tasks are waited for at exit. One may be starting Postgres, and must then stop it.
pub const LAST_TASKS: Duration = Duration::from_secs(15);

pub fn runtime() -> std::io::Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread().worker_threads(compute::cores().clamp(2, 8)).enable_all().build()
}

/// A migrated database, and the embedded Postgres if it is ours to stop.
pub struct Database {
    pub store: Store,
    supervisor: Option<Supervisor>,
}

impl Database {
    /// The server at the URL, or else our own in the data directory.
    pub async fn open(options: &DatabaseOptions) -> Result<Self> {
        if let Some(url) = &options.database_url {
            let address = Address::parse(&url.0)?;
            tracing::info!("using {address}");
            return Self::connect(address, options, None).await;
        }
        let (directory, bin) = (options.directory().to_owned(), options.postgres_bin.clone());
        let embedded = spawn_blocking(move || Embedded::start(&directory, bin.as_deref())).await??;
        tracing::info!(url = embedded.url(), "running Postgres in {}", options.directory().display());
        Self::connect(Address::exactly(&embedded.url())?, options, Some(Supervisor::new(embedded)?)).await
    }

    /// Like [`Self::open`], but shares the embedded Postgres of a running server, and makes no new one.
    pub async fn join(options: &DatabaseOptions) -> Result<Self> {
        match Embedded::running_url(options.directory()).filter(|_| options.database_url.is_none()) {
            Some(url) => Self::connect(Address::exactly(&url)?, options, None).await,
            None if options.database_url.is_none() && !Embedded::exists(options.directory())? => bail!(
                "there is no database in {}. Give the server's own --data-dir or --database-url; \
                 `beampilot serve` makes a new one",
                options.directory().display()
            ),
            None => Self::open(options).await,
        }
    }

    async fn connect(address: Address, options: &DatabaseOptions, supervisor: Option<Supervisor>) -> Result<Self> {
        Ok(Self { store: Store::open(address, options.database_connections).await?, supervisor })
    }

    pub async fn close(self) {
        self.store.close().await;
        let _ = spawn_blocking(|| drop(self.supervisor)).await;
    }
}

/// A running server or worker.
pub struct Process {
    address: Option<SocketAddr>,
    database: Database,
    experiments: Arc<Experiments>,
    /// These end by themselves once the process closes.
    draining: JoinSet<()>,
    endless: JoinSet<()>,
}

impl Process {
    async fn start(database: &DatabaseOptions, limits: Limits, workers: u8) -> Result<Self> {
        let database = Database::open(database).await?;
        let experiments = Experiments::new(database.store.clone(), limits);
        let (mut draining, mut endless) = (JoinSet::new(), JoinSet::new());
        endless.spawn(events::relay(database.store.clone(), experiments.events.clone()));
        endless.spawn(experiments.clone().follow_fits());
        if workers > 0 {
            draining.spawn(jobs::work(experiments.clone(), workers.into()));
        }
        Ok(Self { address: None, database, experiments, draining, endless })
    }

    pub async fn serve(options: ServeOptions) -> Result<Self> {
        let listener = bind(&options.listen).await?;
        let access = access(options.access, listener.local_addr()?)?;
        let for_nicos = bind_for_nicos(&options.nicos).await?;
        let mut process = Self::start(&options.database, options.limits, options.workers).await?;
        if let Some(listener) = for_nicos {
            tracing::info!("serving ARIANE at {}", listener.local_addr()?);
            let admitted = if options.nicos.ariane_allow_remote {
                Anonymous::Anyone
            } else {
                Anonymous::on_loopback(listener.local_addr()?, &options.nicos.ariane_user)
            };
            let experiments = process.experiments.clone();
            process.draining.spawn(ariane::serve(listener, experiments, options.nicos.ariane_name, admitted));
        }
        let timeout = Duration::from_secs(options.client_timeout_seconds.into());
        process.listen(listener, api::router(process.experiments.clone(), access, timeout), timeout)?;
        Ok(process)
    }

    pub async fn work(options: WorkerOptions) -> Result<Self> {
        if options.database.database_url.is_none() {
            bail!("a worker needs the servers' database: give --database-url");
        }
        let mut process = Self::start(&options.database, options.limits, options.workers).await?;
        if let Some(address) = &options.monitor_listen {
            let router = api::monitor_router(process.experiments.clone());
            process.listen(bind(address).await?, router, Duration::from_secs(30))?;
        }
        tracing::info!(workers = options.workers, "waiting for jobs");
        Ok(process)
    }

    fn listen(&mut self, listener: TcpListener, router: axum::Router, timeout: Duration) -> Result<()> {
        self.address = Some(listener.local_addr()?);
        let experiments = self.experiments.clone();
        let closed = async move { experiments.closed().await };
        self.draining.spawn(api::connections::serve(listener, router, timeout, closed));
        Ok(())
    }

    pub fn url(&self) -> Option<String> {
        self.address.map(|address| format!("http://{address}"))
    }

    /// Finishes the requests in hand and hands back unfinished jobs, unless `impatient` ends first.
    pub async fn stop(mut self, impatient: impl Future<Output = ()>) {
        self.experiments.close();
        tokio::select! {
            () = async { while self.draining.join_next().await.is_some() {} } => {}
            () = impatient => {}
            () = tokio::time::sleep(Duration::from_secs(25)) => {}
        }
        self.draining.shutdown().await;
        self.endless.shutdown().await;
        self.database.close().await;
    }
}

async fn bind(address: &str) -> Result<TcpListener> {
    let remedy = "--listen takes a free address and port, like 127.0.0.1:8400";
    TcpListener::bind(address).await.with_context(|| format!("could not listen on {address} ({remedy})"))
}

async fn bind_for_nicos(options: &NicosOptions) -> Result<Option<TcpListener>> {
    let Some(address) = options.ariane.as_deref().filter(|address| !address.is_empty()) else { return Ok(None) };
    let failure =
        || format!("could not listen on {address} (--ariane takes a free address and port, like 127.0.0.1:11657)");
    let found: Vec<SocketAddr> = tokio::net::lookup_host(address).await.with_context(failure)?.collect();
    if !options.ariane_allow_remote && !found.iter().all(is_loopback) {
        bail!(
            "--ariane {address} is beyond loopback, and the protocol has no authentication. If only the instrument can \
             reach that address, add --ariane-allow-remote"
        );
    }
    TcpListener::bind(&found[..]).await.with_context(failure).map(Some)
}

fn is_loopback(address: &SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

fn access(options: AccessOptions, address: SocketAddr) -> Result<Access> {
    let anonymous = match (options.allow_anonymous, options.require_tokens) {
        (true, true) => bail!("--allow-anonymous and --require-tokens contradict each other"),
        (true, false) => Anonymous::Anyone,
        (false, false) if is_loopback(&address) => Anonymous::on_loopback(address, &[]),
        (false, _) => Anonymous::Nobody,
    };
    match anonymous {
        Anonymous::Nobody => tracing::info!("every request needs a token; `beampilot token create` makes one"),
        Anonymous::Users(_) => tracing::info!("other Unix users need a token; `beampilot token create` makes one"),
        Anonymous::UntilFirstToken | Anonymous::Anyone => {}
    }
    Ok(Access { anonymous, origins: options.allow_origin, hosts: options.allow_host })
}

/// A server inside this process, for code that is not async. It stops when dropped.
pub struct LocalServer {
    url: String,
    running: Option<(Runtime, Process)>,
}

impl LocalServer {
    /// Starts on a free port of loopback. `flags` are those of `beampilot serve`, without `--listen`.
    pub fn start<'a>(flags: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let options = ServeOptions::try_parse_from(["serve", "--listen", "127.0.0.1:0"].into_iter().chain(flags))?;
        let runtime = runtime()?;
        let process = runtime.block_on(Process::serve(options))?;
        Ok(Self { url: process.url().unwrap_or_default(), running: Some((runtime, process)) })
    }

    pub fn url(&self) -> &str {
        &self.url
    }
}

impl Drop for LocalServer {
    fn drop(&mut self) {
        if let Some((runtime, process)) = self.running.take() {
            runtime.block_on(process.stop(std::future::pending()));
            runtime.shutdown_timeout(LAST_TASKS);
        }
    }
}
