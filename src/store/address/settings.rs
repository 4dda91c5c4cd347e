//! Reads libpq's settings from a URL and the `PG` variables. What libpq would enforce and we cannot is refused.
//!
//! No message here quotes a value from the URL: a password with a bare `/`, `?` or `&` spills into its other parts.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use percent_encoding::percent_decode_str;

enum Support {
    Full,
    /// It tunes the connection, and promises nothing about it.
    Ignored,
    /// Only these values, which ask for nothing that we do not do, and the remedy for any other.
    Only(&'static [&'static str], &'static str),
}

use Support::{Full, Ignored, Only};

const MODES: &[&str] = &["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
const USE_VERIFY_FULL: &str = "Leave it out, and keep out an impostor with sslmode=verify-full";
const LEAVE_OUT: &str = "Leave it out";
pub const NO_REVOCATION: &str = "beampilot cannot check revocation lists. Connect through a PgBouncer on this machine, \
                                 or trust a new root in place of one with revoked certificates";

/// Each parameter, with the variable that gives its default.
const PARAMETERS: &[(&str, &str, Support)] = &[
    ("host", "PGHOST", Full),
    ("hostaddr", "PGHOSTADDR", Full),
    ("port", "PGPORT", Full),
    ("dbname", "PGDATABASE", Full),
    ("user", "PGUSER", Full),
    ("password", "PGPASSWORD", Full),
    // sqlx adds PGOPTIONS by itself.
    ("options", "", Full),
    ("sslrootcert", "PGSSLROOTCERT", Full),
    ("sslcert", "PGSSLCERT", Full),
    ("sslkey", "PGSSLKEY", Full),
    ("sslmode", "PGSSLMODE", Only(MODES, "Choose one of them")),
    ("target_session_attrs", "PGTARGETSESSIONATTRS", Only(&["any", "read-write", "primary"], "It has to write")),
    ("channel_binding", "PGCHANNELBINDING", Only(&["disable", "prefer"], USE_VERIFY_FULL)),
    ("require_auth", "PGREQUIREAUTH", Only(&[], USE_VERIFY_FULL)),
    ("gssencmode", "PGGSSENCMODE", Only(&["disable", "prefer"], USE_VERIFY_FULL)),
    ("requiressl", "PGREQUIRESSL", Only(&["0"], USE_VERIFY_FULL)),
    ("ssl", "", Only(&[], USE_VERIFY_FULL)),
    ("sslcrl", "PGSSLCRL", Only(&[], NO_REVOCATION)),
    ("sslcrldir", "PGSSLCRLDIR", Only(&[], NO_REVOCATION)),
    ("sslcertmode", "PGSSLCERTMODE", Only(&["allow"], LEAVE_OUT)),
    ("sslnegotiation", "PGSSLNEGOTIATION", Only(&["postgres"], LEAVE_OUT)),
    (
        "ssl_min_protocol_version",
        "PGSSLMINPROTOCOLVERSION",
        Only(&["TLSv1", "TLSv1.1", "TLSv1.2"], "Set a higher minimum on the server"),
    ),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", Only(&["TLSv1.3"], LEAVE_OUT)),
    ("requirepeer", "PGREQUIREPEER", Only(&[], LEAVE_OUT)),
    ("service", "PGSERVICE", Only(&[], "Put the service's settings in the URL instead")),
    ("passfile", "", Only(&[], "Name the file in PGPASSFILE")),
    ("application_name", "", Ignored),
    ("client_encoding", "", Ignored),
    ("connect_timeout", "", Ignored),
    ("fallback_application_name", "", Ignored),
    ("gssdelegation", "", Ignored),
    ("gsslib", "", Ignored),
    ("keepalives", "", Ignored),
    ("keepalives_count", "", Ignored),
    ("keepalives_idle", "", Ignored),
    ("keepalives_interval", "", Ignored),
    ("krbsrvname", "", Ignored),
    ("load_balance_hosts", "", Ignored),
    ("sslcompression", "", Ignored),
    ("sslpassword", "", Ignored),
    ("sslsni", "", Ignored),
    ("tcp_user_timeout", "", Ignored),
];

pub const MALFORMED: &str = "the database URL is not of the form postgres://user:password@host:port/database. In a \
                             password, write / ? & and % as %2F %3F %26 and %25";

/// By libpq's names. None is empty. `host`, `hostaddr` and `port` are lists, with commas.
pub type Settings = BTreeMap<&'static str, String>;

pub fn read(url: &str, environment: impl Fn(&str) -> Option<String>) -> Result<Settings> {
    let given = parameters(url)?;
    let mut settings = Settings::new();
    for (name, variable, support) in PARAMETERS {
        let (value, source) = match given.get(name) {
            Some(value) => (value.clone(), format!("`{name}` in the database URL")),
            None if variable.is_empty() => continue,
            None => (environment(variable).unwrap_or_default(), format!("the variable {variable}")),
        };
        match support {
            _ if value.is_empty() => {}
            Ignored => tracing::warn!(name, "ignoring a parameter of the database URL"),
            Only([], remedy) => bail!("{source} is not supported. {remedy}"),
            Only(values, remedy) if !values.contains(&&*value) => {
                bail!("beampilot takes {source} only as {}. {remedy}", values.join(", "))
            }
            Full | Only(..) => drop(settings.insert(name, value)),
        }
    }
    Ok(settings)
}

/// Splits `postgres://[user[:password]@][host[:port][,…]][/dbname][?name=value&…]`.
fn parameters(url: &str) -> Result<Settings> {
    let rest =
        url.trim().strip_prefix("postgres://").or(url.trim().strip_prefix("postgresql://")).context(MALFORMED)?;
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    if database.contains('@') {
        bail!(MALFORMED);
    }
    let (credentials, servers) = authority.rsplit_once('@').unwrap_or(("", authority));
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (hosts, ports): (Vec<&str>, Vec<&str>) = servers.split(',').map(host_and_port).unzip();
    let (hosts, ports) = (hosts.join(","), ports.join(","));

    let mut given = Settings::new();
    for (name, part) in
        [("user", user), ("password", password), ("host", &hosts), ("port", &ports), ("dbname", database)]
    {
        if !part.trim_matches(',').is_empty() {
            given.insert(name, percent_decode_str(part).decode_utf8().ok().context(MALFORMED)?.into());
        }
    }
    let mut follows_password = false;
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        let Some((known, ..)) = PARAMETERS.iter().find(|(known, ..)| *known == name) else {
            let is_plain = name.bytes().all(|c| c.is_ascii_alphabetic() || b"_-".contains(&c));
            bail!(unknown(Some(&*name).filter(|_| is_plain && !value.is_empty() && !follows_password)));
        };
        follows_password = known.ends_with("password");
        given.insert(known, value.into());
    }
    Ok(given)
}

fn host_and_port(server: &str) -> (&str, &str) {
    match server.strip_prefix('[').and_then(|bracketed| bracketed.split_once(']')) {
        Some((ip, port)) => (ip, port.trim_start_matches(':')),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}

/// `name` is `None` if it may be the tail of a password.
fn unknown(name: Option<&str>) -> String {
    let Some(name) = name else { return format!("a parameter is unknown, or {MALFORMED}") };
    let distance = |known: &&str| strsim::damerau_levenshtein(known, &name.to_lowercase());
    let nearest = PARAMETERS.iter().map(|(known, ..)| *known).min_by_key(distance).filter(|known| distance(known) <= 2);
    let remedy = nearest.map_or(LEAVE_OUT.into(), |known| format!("Did you mean `{known}`?"));
    format!("the database URL has the unknown parameter `{name}`. {remedy}")
}
