//! Reads a database URL as libpq would.

use anyhow::{Context, Result};
use sqlx::postgres::{PgConnectOptions, PgSslMode};

/// The parameters that sqlx acts on, without their hyphens.
const UNDERSTOOD: &str = "application_name dbname host hostaddr options password port sslca sslcert sslkey sslmode \
                          sslrootcert statementcachecapacity user";

pub fn parse(url: &str) -> Result<PgConnectOptions> {
    // The parser's own message could quote the password.
    let options: Option<PgConnectOptions> = url.parse().ok().filter(|_| url.starts_with("postgres"));
    let options = options.context("the database URL is not of the form postgres://user:password@host/database")?;
    let mut has_authority = std::env::var_os("PGSSLROOTCERT").is_some_and(|path| !path.is_empty());
    for (name, value) in form_urlencoded::parse(url.split_once('?').unwrap_or_default().1.as_bytes()) {
        let name = name.split('[').next().unwrap_or_default().replace('-', "");
        has_authority |= name == "sslrootcert" || name == "sslca";
        if !UNDERSTOOD.split(' ').any(|known| known == name) {
            // Anything else may be the tail of a password with a bare `&` in it.
            let is_name = !value.is_empty() && name.bytes().all(|c| c.is_ascii_lowercase() || c == b'_');
            tracing::warn!(name = is_name.then_some(name), "ignoring a parameter of the database URL");
        }
    }
    let verify = has_authority && matches!(options.get_ssl_mode(), PgSslMode::Require);
    Ok(if verify { options.ssl_mode(PgSslMode::VerifyCa) } else { options })
}

/// Whether a line of the log could hold a password: sqlx quotes unknown parameters, and lines of `.pgpass`.
pub fn may_reveal_password(line: &tracing::Metadata) -> bool {
    line.target().starts_with("sqlx_postgres::options")
        && line.fields().iter().any(|field| ["value", "line"].contains(&field.name()))
}
