//! Bearer tokens. Only their hashes are stored.

use rand::distr::{Alphanumeric, SampleString};
use rand::{SeedableRng, rngs::StdRng};
use serde::Serialize;
use sha2::{Digest, Sha256};
use sqlx::FromRow;
use utoipa::ToSchema;

use super::{Connection, Timestamp};
use crate::error::Result;

/// Each role may do all that those before it may.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema, clap::ValueEnum, sqlx::Type)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub enum Role {
    /// Look at experiments and query their models
    Read,
    /// Also create, change, tell, ask and archive
    Write,
    /// Also purge
    Admin,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        }
    }
}

#[derive(Debug, Clone, FromRow)]
pub struct Token {
    pub id: i64,
    pub name: String,
    pub role: Role,
    /// The token reaches the experiments whose names start with this.
    pub prefix: String,
    pub created_at: Timestamp,
    pub revoked_at: Option<Timestamp>,
}

/// A secret has 238 random bits, so a fast hash is enough to make a stolen table useless.
pub fn digest(secret: &str) -> Vec<u8> {
    Sha256::digest(secret).to_vec()
}

/// The new token's id and its secret.
pub async fn create(db: &mut Connection, name: &str, role: Role, prefix: &str) -> Result<(i64, String)> {
    let secret = format!("bp_{}", Alphanumeric.sample_string(&mut StdRng::from_os_rng(), 40));
    let sql = "insert into tokens (name, digest, role, prefix) values ($1, $2, $3, $4) returning id";
    let id = sqlx::query_scalar(sql).bind(name).bind(digest(&secret)).bind(role).bind(prefix).fetch_one(db).await?;
    Ok((id, secret))
}

pub async fn find(db: &mut Connection, secret: &str) -> Result<Option<Token>> {
    let sql = "select * from tokens where digest = $1 and revoked_at is null";
    Ok(sqlx::query_as(sql).bind(digest(secret)).fetch_optional(db).await?)
}

/// Revoked ones count, so that revoking the last does not open the server.
pub async fn any_made(db: &mut Connection) -> Result<bool> {
    Ok(sqlx::query_scalar("select exists (select from tokens)").fetch_one(db).await?)
}

pub async fn list(db: &mut Connection) -> Result<Vec<Token>> {
    Ok(sqlx::query_as("select * from tokens order by id").fetch_all(db).await?)
}

/// False if there is no such token.
pub async fn revoke(db: &mut Connection, id: i64) -> Result<bool> {
    let sql = "update tokens set revoked_at = coalesce(revoked_at, now()) where id = $1";
    Ok(sqlx::query(sql).bind(id).execute(db).await?.rows_affected() > 0)
}
