//! The `queue` table. It is read with an experiment's state, and emptied by the asks that reserve suggestions.

use ndarray::ArrayView2;

use super::Connection;
use crate::error::Result;

/// Adds positions at the end, and gives the id of the last. The experiment is locked.
pub async fn append(db: &mut Connection, experiment: i64, positions: ArrayView2<'_, f64>) -> Result<i64> {
    let sql = "with head as (
                   update experiments set revision = revision + 1, operator_revision = revision + 1,
                       last_queued = last_queued + $3
                   where id = $1 returning last_queued
               ), stored as (
                   insert into queue (experiment_id, id, x)
                   select $1, last_queued - $3 + i, $2[$4 * (i - 1) + 1 : $4 * i] from head, generate_series(1, $3) i)
               select last_queued from head";
    let numbers: Vec<f64> = positions.iter().copied().collect();
    db.announce(12 * numbers.len()).await?;
    let query = sqlx::query_scalar(sql).bind(experiment).bind(numbers).bind(positions.nrows() as i32);
    Ok(query.bind(positions.ncols() as i32).fetch_one(db).await?)
}

/// Removes one position or all, and says whether there was any. The experiment is locked.
pub async fn remove(db: &mut Connection, experiment: i64, id: Option<i64>) -> Result<bool> {
    let sql = "with removed as (delete from queue where experiment_id = $1 and ($2 is null or id = $2) returning id)
               update experiments set revision = revision + 1, operator_revision = revision + 1
               where id = $1 and exists(select from removed)";
    Ok(sqlx::query(sql).bind(experiment).bind(id).execute(db).await?.rows_affected() > 0)
}
