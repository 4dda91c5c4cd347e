//! Where the database is: the servers that a URL names, and a connection to the right one of them.

mod settings;
mod tls;

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{env, fmt, io};

use anyhow::{Context, Result, bail};
use futures_util::future::BoxFuture;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{ConnectOptions, Connection as _, PgConnection};

use self::settings::{MALFORMED, Settings};
use self::tls::Tls;
use super::failure::{has_state, is_outage, within};

pub const IS_READ_ONLY: &str = "select current_setting('transaction_read_only')::boolean";
/// How long one of several servers may keep the next waiting. It is less than a request's patience.
const TURN: Duration = Duration::from_secs(2);

/// It is displayed without its password.
pub struct Address {
    servers: Vec<Server>,
    /// The server to try first. It stays with one that works, so that a dead one is waited for only once.
    first: AtomicUsize,
    /// Whether a read-only server is no better than none.
    must_write: bool,
    root: Option<PathBuf>,
}

struct Server {
    preferred: PgConnectOptions,
    /// With TLS if `preferred` is without, and the other way round.
    fallback: Option<PgConnectOptions>,
}

impl Address {
    /// Reads a URL as libpq does, with its defaults from the environment and `~/.postgresql`.
    pub fn parse(url: &str) -> Result<Self> {
        Self::new(&settings::read(url, |name| env::var(name).ok())?, env::home_dir().as_deref())
    }

    /// For the embedded Postgres, which the settings for other databases do not concern.
    pub fn exactly(url: &str) -> Result<Self> {
        Self::new(&settings::read(url, |_| None)?, None)
    }

    fn new(settings: &Settings, home: Option<&Path>) -> Result<Self> {
        let list = |name| settings.get(name).map_or(vec![], |list| list.split(',').collect::<Vec<_>>());
        let (hosts, ips, ports) = (list("host"), list("hostaddr"), list("port"));
        let count = hosts.len().max(ips.len()).max(1);
        if ![0, count].contains(&hosts.len())
            || ![0, count].contains(&ips.len())
            || ![0, 1, count].contains(&ports.len())
        {
            bail!("the database URL needs one `port` for all hosts or one for each, and a `hostaddr` for each or none");
        }
        let (mut servers, mut root) = (vec![], None);
        for index in 0..count {
            let [host, ip, port] = [&hosts, &ips, &ports]
                .map(|list| list.get(index).or(list.first()).copied().filter(|item| !item.is_empty()));
            let options = server_options(settings, host.or(ip), ip, port.unwrap_or("5432")).context(MALFORMED)?;
            let tls = if socket_folder(&options).is_some() { Tls::none() } else { Tls::new(settings, home)? };
            let options = match &tls.root {
                Some(file) => options.ssl_root_cert(file),
                None => options.ssl_root_cert_from_pem(vec![]),
            };
            let fallback = tls.fallback.map(|mode| options.clone().ssl_mode(mode));
            servers.push(Server { preferred: options.ssl_mode(tls.mode), fallback });
            root = root.or(tls.root);
        }
        let must_write = settings.get("target_session_attrs").is_some_and(|kind| kind != "any");
        Ok(Self { servers, first: AtomicUsize::new(0), must_write, root })
    }

    /// Makes the named root certificate, if any, the only one that this process trusts. sqlx always adds the system's
    /// authorities to it, and these variables are the one way to say which those are.
    ///
    /// # Safety
    ///
    /// No other thread may be running.
    pub unsafe fn distrust_other_authorities(&self) {
        if let Some(root) = &self.root {
            // SAFETY: nobody else reads the environment meanwhile.
            unsafe {
                env::set_var("SSL_CERT_FILE", root);
                env::remove_var("SSL_CERT_DIR");
            }
        }
    }

    pub(super) async fn connect(&self) -> sqlx::Result<PgConnection> {
        Ok(Box::pin(self.find()).await?.0)
    }

    /// A connection to the first server that takes writes, or else to a read-only one, and the options that led there.
    pub(super) async fn find(&self) -> sqlx::Result<(PgConnection, &PgConnectOptions)> {
        if let ([server], false) = (&self.servers[..], self.must_write) {
            return server.connect().await;
        }
        let (first, count) = (self.first.load(Relaxed), self.servers.len());
        let (mut standby, mut failures) = (None, vec![]);
        for index in (first..first + count).map(|index| index % count) {
            let server = &self.servers[index];
            let attempt = async {
                let (mut raw, options) = server.connect().await?;
                let read_only: bool = sqlx::query_scalar(IS_READ_ONLY).fetch_one(&mut raw).await?;
                Ok::<_, sqlx::Error>((raw, options, read_only))
            };
            match if count > 1 { within(TURN, attempt).await } else { attempt.await } {
                Ok((raw, options, false)) => {
                    self.first.store(index, Relaxed);
                    return Ok((raw, options));
                }
                Ok((raw, options, true)) if !self.must_write && standby.is_none() => standby = Some((raw, options)),
                Ok((raw, ..)) => {
                    let _ = within(TURN, raw.close()).await;
                    failures.push((server.to_string(), io::Error::other("it is read-only").into()));
                }
                Err(error) => failures.push((server.to_string(), error)),
            }
            // Now and not at the end, since the caller may give up before that.
            self.first.store((index + 1) % count, Relaxed);
        }
        standby.ok_or_else(|| all_failed(failures))
    }
}

/// sqlx looks up the password in `.pgpass` only as it parses a URL, so each server gets one of its own.
fn server_options(settings: &Settings, host: Option<&str>, ip: Option<&str>, port: &str) -> Option<PgConnectOptions> {
    let mut query = form_urlencoded::Serializer::new(String::new());
    let shared = ["dbname", "user", "password", "options", "sslcert", "sslkey"];
    query.extend_pairs(settings.iter().filter(|(name, _)| shared.contains(name)));
    query.extend_pairs(host.map(|host| ("host", host))).append_pair("port", port);
    let options: PgConnectOptions = format!("postgres:///?{}", query.finish()).parse().ok()?;
    let options = match ip {
        Some(ip) => options.hostaddr(ip.parse::<IpAddr>().ok()?),
        None => options,
    };
    // PgBouncer refuses `extra_float_digits`, which would only affect numbers sent as text. Ours are binary.
    Some(options.application_name("beampilot").extra_float_digits(None).disable_statement_logging())
}

fn socket_folder(options: &PgConnectOptions) -> Option<&Path> {
    let folder = options.get_socket().map_or(Path::new(options.get_host()), PathBuf::as_path);
    folder.is_absolute().then_some(folder)
}

impl Server {
    async fn connect(&self) -> sqlx::Result<(PgConnection, &PgConnectOptions)> {
        match (open(&self.preferred).await, &self.fallback) {
            (Err(error), Some(fallback)) if is_declined(&self.preferred, &error) => {
                Ok((open(fallback).await?, fallback))
            }
            (connected, _) => Ok((connected?, &self.preferred)),
        }
    }
}

/// Boxed, since the future is large, and would be part of that of every request.
fn open(options: &PgConnectOptions) -> BoxFuture<'_, sqlx::Result<PgConnection>> {
    Box::pin(options.connect())
}

/// Whether the server wants TLS the other way. Unlike libpq, we never answer a bad certificate by doing without.
fn is_declined(options: &PgConnectOptions, error: &sqlx::Error) -> bool {
    match options.get_ssl_mode() {
        PgSslMode::Disable => has_state(error, &["28000"]),
        _ => matches!(error, sqlx::Error::Tls(_)),
    }
}

/// One error for them all. It is an outage if any of them is.
fn all_failed(failures: Vec<(String, sqlx::Error)>) -> sqlx::Error {
    let causes: Vec<String> = failures.iter().map(|(server, error)| format!("{server}: {error}")).collect();
    if failures.iter().any(|(_, error)| is_outage(error)) {
        io::Error::other(causes.join("; ")).into()
    } else {
        sqlx::Error::InvalidArgument(causes.join("; "))
    }
}

impl fmt::Display for Server {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let options = &self.preferred;
        match socket_folder(options) {
            Some(folder) => write!(formatter, "{}", folder.display()),
            None if options.get_host().contains(':') => write!(formatter, "[{}]", options.get_host()),
            None => formatter.write_str(options.get_host()),
        }?;
        write!(formatter, ":{}", options.get_port())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let options = &self.servers[0].preferred;
        let (user, servers) = (options.get_username(), self.servers.iter().map(Server::to_string).collect::<Vec<_>>());
        let database = options.get_database().unwrap_or(user);
        write!(formatter, "the database `{database}` at {}, as `{user}`", servers.join(" or "))?;
        self.root.iter().try_for_each(|root| write!(formatter, ", trusting {}", root.display()))
    }
}

/// Whether a line of the log could hold a password: sqlx quotes the lines of `.pgpass`.
pub fn may_reveal_password(line: &tracing::Metadata) -> bool {
    line.target().starts_with("sqlx_postgres::options") && line.fields().field("line").is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_url_names_its_servers() {
        for (url, servers) in [
            ("postgres://me:p%40ss@a/maps", "a:5432"),
            ("postgresql://me:p@ss@a:1,b,[::1]:3/maps", "a:1 or b:5432 or [::1]:3"),
            ("postgres://me@/maps?host=a,/run/b&port=7", "a:7 or /run/b:7"),
            ("postgres://%2Frun%2Fb:7?user=me&dbname=m%61ps&sslmode=verify-full", "/run/b:7"),
            ("postgres://me@a,b/maps?hostaddr=127.0.0.1,::1&port=1,2", "a:1 or b:2"),
        ] {
            let shown = Address::exactly(url).unwrap().to_string();
            assert_eq!(shown, format!("the database `maps` at {servers}, as `me`"));
        }
    }

    #[test]
    fn a_refusal_names_the_cause_and_never_the_password() {
        for (url, cause) in [
            ("postgres://me:sesame/1@a/maps", "%2F"),
            ("postgres://me:1/sesame@a/maps", "%2F"),
            ("postgres://me:1?sesame@a/maps", "%3F"),
            ("postgres://a/maps?password=1&sesame=2", "%26"),
            ("postgres://me:sesame@a,b/maps?port=1,2,3", "one for each"),
            ("postgres://me:sesame@a/maps?ssl_mode=require", "`ssl_mode`. Did you mean `sslmode`?"),
            ("postgres://me:sesame@a/maps?sslmode=verify_full", "verify-ca, verify-full"),
            ("postgres://me:sesame@a/maps?target_session_attrs=standby", "has to write"),
        ] {
            let message = format!("{:#}", Address::exactly(url).err().unwrap());
            assert!(message.contains(cause) && !message.contains("sesame"), "{url}: {message}");
        }
    }
}
