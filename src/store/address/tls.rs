//! What `sslmode` and the root certificate ask for, by libpq's rules.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use sqlx::postgres::PgSslMode::{self, Allow, Disable, Prefer, Require, VerifyCa, VerifyFull};

use super::settings::{NO_REVOCATION, Settings};

pub struct Tls {
    pub mode: PgSslMode,
    /// For a server that declines `mode`.
    pub fallback: Option<PgSslMode>,
    /// The only authorities to trust. Without it, a mode that verifies trusts the system's.
    pub root: Option<PathBuf>,
}

impl Tls {
    /// For Unix sockets, whatever the settings say.
    pub fn none() -> Self {
        Self { mode: Disable, fallback: None, root: None }
    }

    pub fn new(settings: &Settings, home: Option<&Path>) -> Result<Self> {
        let mode: Option<PgSslMode> = settings.get("sslmode").map(|mode| mode.parse()).transpose()?;
        let named = settings.get("sslrootcert").map(String::as_str);
        match (mode, named) {
            (None | Some(VerifyFull), Some("system")) => {
                return Ok(Self { mode: VerifyFull, fallback: None, root: None });
            }
            (_, Some("system")) => bail!(
                "sslrootcert=system needs sslmode=verify-full, since anyone can get a certificate from a public authority"
            ),
            (Some(Disable), _) => return Ok(Self::none()),
            _ => {}
        }
        let usual = |name: &str| home.map(|home| home.join(".postgresql").join(name)).filter(|file| file.exists());
        let root = named.map(PathBuf::from).or_else(|| usual("root.crt"));
        if let Some(root) = &root {
            let unreadable = || format!("could not read the root certificate {}", root.display());
            let bytes = std::fs::read(root).with_context(unreadable)?;
            if !String::from_utf8_lossy(&bytes).contains("-----BEGIN CERTIFICATE-----") {
                bail!("{}: it is not in the PEM format", unreadable());
            }
            if let Some(list) = usual("root.crl") {
                bail!("{} is not supported. {NO_REVOCATION}", list.display());
            }
        }
        // Whenever there is a root, a server that speaks TLS is checked against it.
        let encrypted = if root.is_some() { VerifyCa } else { Require };
        let (mode, fallback) = match mode.unwrap_or(Prefer) {
            Allow => (Disable, Some(encrypted)),
            Prefer if root.is_some() => (VerifyCa, Some(Disable)),
            Require => (encrypted, None),
            VerifyCa | VerifyFull if root.is_none() => bail!(
                "there is no root certificate to verify Postgres with. Add sslrootcert=/path/to/ca.crt to the database \
                 URL or, for a public authority, sslmode=verify-full&sslrootcert=system"
            ),
            mode => (mode, None),
        };
        Ok(Self { mode, fallback, root })
    }
}
