//! `beampilot token`.

use std::io::Write;

use anyhow::{Result, bail};
use clap::{Args, Subcommand};

use super::options::DatabaseOptions;
use crate::definition::is_name;
use crate::server::Database;
use crate::store::Connection;
use crate::store::tokens::{self, Role};

#[derive(Args)]
pub struct TokenOptions {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    pub database: DatabaseOptions,
}

#[derive(Subcommand)]
enum Action {
    /// Print a new token. It is not stored and cannot be shown again
    Create {
        /// Who or what it is for
        #[arg(default_value = "unnamed")]
        name: String,
        #[arg(long, env = "BEAMPILOT_ROLE", default_value = "write")]
        role: Role,
        /// Limit it to the experiments whose names start with this
        #[arg(long, env = "BEAMPILOT_PREFIX")]
        prefix: Option<String>,
    },
    /// List the tokens, without their secrets
    List,
    /// Make a token useless, at once
    Revoke {
        /// As `token list` shows it
        id: i64,
    },
}

impl TokenOptions {
    pub async fn run(self) -> Result<()> {
        let database = Database::join(&self.database).await?;
        let result = async { self.action.run(&mut database.store.connection().await?).await }.await;
        database.close().await;
        result
    }
}

impl Action {
    async fn run(self, db: &mut Connection) -> Result<()> {
        let mut out = std::io::stdout();
        match self {
            Self::Create { name, role, prefix } => {
                if let Some(prefix) = prefix.as_deref().filter(|prefix| !is_name(prefix)) {
                    bail!(
                        "no experiment's name can start with {prefix:?}: use letters, digits, dots, underscores and hyphens"
                    );
                }
                let (id, secret) = tokens::create(db, &name, role, &prefix.unwrap_or_default()).await?;
                eprintln!("Token {id} has the role {}. Keep its secret; it cannot be shown again.", role.name());
                writeln!(out, "{secret}")?;
            }
            Self::List => {
                writeln!(out, "{:<5} {:<6} {:<20} {:<11} {:<11} NAME", "ID", "ROLE", "REACH", "CREATED", "REVOKED")?;
                for token in tokens::list(db).await? {
                    let (role, reach, name) = (token.role.name(), token.prefix + "*", token.name.escape_debug());
                    let [created, revoked] = [Some(token.created_at), token.revoked_at]
                        .map(|time| time.map_or("-".into(), |time| time.date_naive().to_string()));
                    writeln!(out, "{:<5} {role:<6} {reach:<20} {created:<11} {revoked:<11} {name}", token.id)?;
                }
            }
            Self::Revoke { id } if tokens::revoke(db, id).await? => eprintln!("Token {id} is revoked."),
            Self::Revoke { id } => bail!("there is no token {id}; `beampilot token list` shows the ids"),
        }
        Ok(())
    }
}
