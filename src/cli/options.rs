//! The flags of `serve`, `worker` and `token`.

use std::convert::Infallible;
use std::path::{Path, PathBuf};

use anyhow::bail;
use axum::http::HeaderValue;
use clap::builder::BoolishValueParser;
use clap::{Args, Parser, ValueEnum};
use nix::unistd::{Uid, User};

use crate::limits::Limits;
use crate::store::address::Address;

pub const DATA_DIR: &str = "beampilot-data";

/// Text that may hold a password, and so is never shown.
#[derive(Clone)]
pub struct Secret(pub String);

impl std::str::FromStr for Secret {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self(text.into()))
    }
}

#[derive(Clone, Args)]
#[command(next_help_heading = "Database")]
pub struct DatabaseOptions {
    /// The Postgres server, as postgres://user:password@host/database. Without a data directory, DATABASE_URL works too
    #[arg(long, env = "BEAMPILOT_DATABASE_URL", hide_env_values = true, value_name = "URL", global = true)]
    pub database_url: Option<Secret>,
    /// Where beampilot keeps a Postgres of its own, when it has no URL [default: beampilot-data]
    #[arg(long, env = "BEAMPILOT_DATA_DIR", value_name = "DIR", global = true)]
    pub data_dir: Option<PathBuf>,
    /// The folder with `initdb` and `postgres`, if they are in no usual place
    #[arg(long, env = "BEAMPILOT_POSTGRES_BIN", value_name = "DIR", global = true)]
    pub postgres_bin: Option<PathBuf>,
    /// The most connections that this process opens for requests and jobs
    #[arg(long, env = "BEAMPILOT_DATABASE_CONNECTIONS", default_value_t = 16, value_name = "N", global = true)]
    #[arg(value_parser = clap::value_parser!(u32).range(4..=10_000))]
    pub database_connections: u32,
}

impl DatabaseOptions {
    pub fn directory(&self) -> &Path {
        self.data_dir.as_deref().unwrap_or(Path::new(DATA_DIR))
    }

    /// Falls back on `DATABASE_URL`, which may be meant for another program and so never beats a data directory. An
    /// empty value counts as none. Says whether one was passed over.
    pub(super) fn or_conventional_url(&mut self, data_dir_is_typed: bool) -> anyhow::Result<bool> {
        self.database_url.take_if(|url| url.0.is_empty());
        let conventional = std::env::var("DATABASE_URL").ok().filter(|url| !url.is_empty());
        match conventional.filter(|_| self.database_url.is_none()) {
            None => {}
            Some(_) if data_dir_is_typed => return Ok(true),
            Some(_) if self.data_dir.is_some() => bail!(
                "BEAMPILOT_DATA_DIR and DATABASE_URL name two databases. To use the URL, set it as \
                 BEAMPILOT_DATABASE_URL; to use the directory, give it as --data-dir"
            ),
            Some(url) => self.database_url = Some(Secret(url)),
        }
        Ok(false)
    }

    /// Takes out of the environment what sqlx would read there and must not.
    ///
    /// # Safety
    ///
    /// No other thread may be running.
    pub(super) unsafe fn prepare_environment(&self) -> anyhow::Result<()> {
        // SAFETY: nobody else reads the environment meanwhile.
        match &self.database_url {
            Some(url) => unsafe { Address::parse(&url.0)?.distrust_other_authorities() },
            None => unsafe { std::env::remove_var("PGOPTIONS") },
        }
        Ok(())
    }
}

#[derive(Clone, Parser)]
pub struct ServeOptions {
    /// The address and port to listen on
    #[arg(long, env = "BEAMPILOT_LISTEN", default_value = "127.0.0.1:8321", value_name = "ADDRESS")]
    pub listen: String,
    /// Fits that may run at once; 0 leaves them to other processes
    #[arg(long, env = "BEAMPILOT_WORKERS", default_value_t = 4, value_name = "N")]
    pub workers: u8,
    /// Drop a client that stalls this long in mid-request
    #[arg(long, env = "BEAMPILOT_CLIENT_TIMEOUT_SECONDS", default_value_t = 30, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    pub client_timeout_seconds: u16,
    #[command(flatten)]
    pub database: DatabaseOptions,
    #[command(flatten)]
    pub access: AccessOptions,
    #[command(flatten)]
    pub nicos: NicosOptions,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Clone, Default, Args)]
#[command(next_help_heading = "Access")]
pub struct AccessOptions {
    /// Let anyone who can reach the port do anything. Otherwise only this Unix user and root, on loopback, need no token
    #[arg(long, env = "BEAMPILOT_ALLOW_ANONYMOUS", value_parser = BoolishValueParser::new())]
    pub allow_anonymous: bool,
    /// Demand a token even of this Unix user and root
    #[arg(long, env = "BEAMPILOT_REQUIRE_TOKENS", value_parser = BoolishValueParser::new())]
    pub require_tokens: bool,
    /// Let web pages from this origin use the service, like https://portal.example
    #[arg(long, env = "BEAMPILOT_ALLOW_ORIGIN", value_name = "ORIGIN", value_delimiter = ',', value_parser = origin)]
    pub allow_origin: Vec<HeaderValue>,
    /// Let anonymous clients address the service by this host name
    #[arg(long, env = "BEAMPILOT_ALLOW_HOST", value_name = "NAME", value_delimiter = ',')]
    pub allow_host: Vec<String>,
}

#[derive(Clone, Args)]
#[command(next_help_heading = "NICOS")]
pub struct NicosOptions {
    /// Also serve NICOS's autonomous scans, as an ARIANE server at this address. The usual port is 11657
    #[arg(long, env = "BEAMPILOT_ARIANE", value_name = "HOST:PORT")]
    pub ariane: Option<String>,
    /// Let this Unix user run scans over loopback, besides the server's own and root
    #[arg(long, env = "BEAMPILOT_ARIANE_USER", value_name = "USER", value_delimiter = ',', value_parser = unix_user)]
    pub ariane_user: Vec<Uid>,
    /// Let whoever reaches --ariane run scans, and allow an address beyond loopback. The protocol has no authentication
    #[arg(long, env = "BEAMPILOT_ARIANE_ALLOW_REMOTE", value_parser = BoolishValueParser::new())]
    pub ariane_allow_remote: bool,
    /// How the names of its experiments begin. Give each instrument on one database its own
    #[arg(long, env = "BEAMPILOT_ARIANE_NAME", default_value = "ariane", value_name = "NAME", value_parser = stem)]
    pub ariane_name: String,
}

fn unix_user(text: &str) -> Result<Uid, &'static str> {
    let named = User::from_name(text).ok().flatten().map(|user| user.uid);
    named.or(text.parse().ok().map(Uid::from_raw)).ok_or("give the name or the number of a user of this machine")
}

fn stem(text: &str) -> Result<String, &'static str> {
    let rule = "use up to 100 letters, digits, dots, underscores and hyphens, starting with a letter or digit";
    if text.len() <= 100 && crate::definition::is_name(text) { Ok(text.into()) } else { Err(rule) }
}

fn origin(text: &str) -> Result<HeaderValue, &'static str> {
    let text = text.trim().trim_end_matches('/').to_ascii_lowercase();
    let bare = text.split_once("://").is_some_and(|(_, host)| !host.is_empty() && !host.contains(['/', '*']));
    text.try_into()
        .ok()
        .filter(|_| bare)
        .ok_or("an origin is a scheme, a host and perhaps a port, like https://portal.example")
}

#[derive(Clone, Args)]
pub struct WorkerOptions {
    /// Fits that may run at once
    #[arg(long, env = "BEAMPILOT_WORKERS", default_value_t = 4, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..))]
    pub workers: u8,
    /// Serve /healthz, /readyz and /metrics at this address, to anyone
    #[arg(long, env = "BEAMPILOT_MONITOR_LISTEN", value_name = "ADDRESS")]
    pub monitor_listen: Option<String>,
    #[command(flatten)]
    pub database: DatabaseOptions,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Clone, Args)]
#[command(next_help_heading = "Log")]
pub struct LogOptions {
    /// How much to log: error, warn, info or debug [default: info, but warn in a demo]
    #[arg(long, env = "BEAMPILOT_LOG", value_name = "LEVEL", global = true)]
    pub log: Option<tracing::Level>,
    #[arg(long, env = "BEAMPILOT_LOG_FORMAT", default_value = "text", value_name = "FORMAT", global = true)]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}
