//! The command line.

mod demo;
pub mod options;
mod rivals;
mod token;

use std::io::{IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::{Targets, filter_fn};
use tracing_subscriber::prelude::*;

use self::options::{DatabaseOptions, LogFormat, LogOptions, ServeOptions, WorkerOptions};
use crate::api;
use crate::server::{self, Process};
use crate::store::address;
use crate::store::embedded::Embedded;
use ::demo::DemoArgs;

/// Decides where an experiment should measure next.
#[derive(Parser)]
#[command(name = "beampilot", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    log: LogOptions,
}

#[derive(Subcommand)]
enum Command {
    /// Serve the API and the dashboard, and run refits
    Serve(ServeOptions),
    /// Only run refits, for servers on the same database
    Worker(WorkerOptions),
    /// Steer a simulated instrument, or replay a measured map, beside a raster scan
    Demo(DemoArgs),
    /// Create, list and revoke bearer tokens
    Token(token::TokenOptions),
    /// Print the URL of a running server's own Postgres, for pg_dump, psql or a worker
    DatabaseUrl {
        #[arg(long, env = "BEAMPILOT_DATA_DIR", default_value = options::DATA_DIR, value_name = "DIR")]
        data_dir: PathBuf,
    },
    /// Print the OpenAPI description of the API
    Openapi,
}

/// Does what the process's arguments say.
///
/// # Safety
///
/// It changes the environment, so no other thread may be running yet.
pub unsafe fn main() -> Result<()> {
    let matches = rivals::matches(Cli::command())?;
    let Cli { mut command, log } = Cli::from_arg_matches(&matches)?;
    let mut ignores_url = false;
    if let Some(database) = command.database() {
        ignores_url = database.or_conventional_url(rivals::is_typed(&matches, "data_dir"))?;
        // SAFETY: nothing above starts a thread.
        unsafe { database.prepare_environment()? };
    }
    start_log(&log, if command.database().is_some() { Level::INFO } else { Level::WARN });
    if ignores_url {
        tracing::warn!("ignoring DATABASE_URL, since --data-dir is given");
    }
    command.run()
}

impl Command {
    fn database(&mut self) -> Option<&mut DatabaseOptions> {
        match self {
            Self::Serve(options) => Some(&mut options.database),
            Self::Worker(options) => Some(&mut options.database),
            Self::Token(options) => Some(&mut options.database),
            Self::Demo(_) | Self::DatabaseUrl { .. } | Self::Openapi => None,
        }
    }

    fn run(self) -> Result<()> {
        match self {
            Self::Serve(options) => until_signalled(Process::serve(options)),
            Self::Worker(options) => until_signalled(Process::work(options)),
            Self::Demo(args) => demo::run(args),
            Self::Token(options) => server::runtime()?.block_on(options.run()),
            Self::DatabaseUrl { data_dir } => {
                Embedded::exists(&data_dir)?;
                let idle =
                    || format!("no Postgres is running in {}; start `beampilot serve` there", data_dir.display());
                Ok(writeln!(std::io::stdout(), "{}", Embedded::running_url(&data_dir).with_context(idle)?)?)
            }
            Self::Openapi => Ok(std::io::stdout().write_all(api::spec::yaml().as_bytes())?),
        }
    }
}

/// Takes over SIGTERM and Ctrl-C. Each call of the result waits for the next of them.
fn signals() -> Result<impl AsyncFnMut()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move || tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} })
}

/// Runs a process until SIGTERM or Ctrl-C, and lets it drain. A second signal cuts the draining short.
fn until_signalled(start: impl Future<Output = Result<Process>>) -> Result<()> {
    let runtime = server::runtime()?;
    let result = runtime.block_on(async {
        let mut signalled = signals()?;
        let process = tokio::select! {
            process = start => process?,
            () = signalled() => return Ok(()),
        };
        if let Some(url) = process.url() {
            let _ = writeln!(std::io::stdout(), "beampilot is listening at {url}");
        }
        signalled().await;
        tracing::info!("shutting down");
        process.stop(signalled()).await;
        Ok(())
    });
    runtime.shutdown_timeout(server::LAST_TASKS);
    result
}

fn start_log(options: &LogOptions, default: Level) {
    // Libraries stay at warnings: below that, some would log headers or statements.
    let level = options.log.unwrap_or(default);
    let filter = Targets::new().with_target("beampilot", level).with_default(level.min(Level::WARN));
    let discreet = filter_fn(|line| !address::may_reveal_password(line));
    let layer =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    let layer = match options.log_format {
        LogFormat::Text => layer.with_ansi(std::io::stderr().is_terminal()).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).with_span_list(false).boxed(),
    };
    tracing_subscriber::registry().with(layer).with(filter).with(discreet).init();
}
