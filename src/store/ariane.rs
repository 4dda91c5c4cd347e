//! Which experiment is the scan in progress of each NICOS instrument. No export carries that, so no copy can claim it.

use super::Connection;
use crate::error::Result;

/// The experiment's name.
pub async fn running(db: &mut Connection, instrument: &str) -> Result<Option<String>> {
    let sql = "select name from experiments where running_for = $1";
    Ok(sqlx::query_scalar(sql).bind(instrument).fetch_optional(db).await?)
}

/// The `instrument` must have no other scan. With none, the scan has ended.
pub async fn set_running(db: &mut Connection, name: &str, instrument: Option<&str>) -> Result<()> {
    let sql = "update experiments set running_for = $2 where name = $1";
    sqlx::query(sql).bind(name).bind(instrument).execute(db).await?;
    Ok(())
}
