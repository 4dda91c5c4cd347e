//! The rows of `observations` that came from files, which their keys tell from the others.

use futures_util::TryStreamExt;
use sqlx::FromRow;
use sqlx::postgres::{PgArguments, PgRow};

use super::Connection;
use super::experiments::Reading;
use crate::error::Result;

#[derive(FromRow)]
pub struct Keyed {
    pub id: i64,
    pub revision: i64,
    pub key: String,
    pub x: Vec<f64>,
    pub retracted: bool,
}

/// Calls `each` on the readings whose keys start with `prefix`, retracted or not.
pub async fn keyed(db: &mut Connection, experiment: i64, prefix: &str, each: impl FnMut(Keyed) + Send) -> Result<()> {
    // Keys are ordered by their bytes, and those of files are ASCII.
    let sql = "select id, revision, key, x, retracted_at is not null as retracted from observations
               where experiment_id = $1 and key >= $2 and key < $2 || '~'";
    stream(db, sqlx::query_as(sql).bind(experiment).bind(prefix.to_owned()), each).await
}

/// Whether such a reading has been stored since the one with the id `after`.
pub async fn any_after(db: &mut Connection, experiment: i64, prefix: &str, after: i64) -> Result<bool> {
    let sql = "select exists(select from observations where experiment_id = $1 and id > $3 and starts_with(key, $2))";
    Ok(sqlx::query_scalar(sql).bind(experiment).bind(prefix).bind(after).fetch_one(db).await?)
}

/// Calls `each` on the readings with these ids, retracted or not.
pub async fn values(db: &mut Connection, experiment: i64, ids: &[i64], each: impl FnMut(Reading) + Send) -> Result<()> {
    let sql = "select id, x, y, variance, exposure, measured_at, received_at from observations where experiment_id = $1 and id = any($2)";
    db.announce(12 * ids.len()).await?;
    stream(db, sqlx::query_as(sql).bind(experiment).bind(ids.to_vec()), each).await
}

/// Frees the keys of these readings for others, by adding the `mark` and the id to each. The experiment is locked.
pub async fn free_keys(db: &mut Connection, experiment: i64, ids: &[i64], mark: &str) -> Result<()> {
    let sql = "update observations set key = key || $3 || id where experiment_id = $1 and id = any($2)";
    db.announce(12 * ids.len()).await?;
    sqlx::query(sql).bind(experiment).bind(ids).bind(mark).execute(db).await?;
    Ok(())
}

async fn stream<Row: for<'r> FromRow<'r, PgRow> + Send + Unpin + 'static>(
    db: &mut Connection,
    query: sqlx::query::QueryAs<'static, sqlx::Postgres, Row, PgArguments>,
    mut each: impl FnMut(Row) + Send,
) -> Result<()> {
    let each: &mut (dyn FnMut(Row) + Send) = &mut each;
    let streamed = db.exchange(|raw, _| {
        Box::pin(async move {
            let mut rows = query.fetch(raw);
            while let Some(row) = rows.try_next().await? {
                each(row);
                tokio::task::consume_budget().await;
            }
            Ok(())
        })
    });
    Ok(streamed.await?)
}
