//! The first contact with a database: checking that it will do, and migrating it.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use sqlx::migrate::MigrateError;
use sqlx::{Connection as _, PgConnection};

use super::OLDEST_POSTGRES;
use super::address::Address;
use super::failure::{PATIENCE, is_outage, within};
use super::watchdog::{Backend, Watchdog};

pub async fn migrate(address: &Address, watchdog: &Watchdog) -> Result<()> {
    let (mut raw, backend) = connect_patiently(address).await?;
    let sql = "select current_setting('server_version_num')::int / 10000, current_setting('server_encoding'),
                   set_config('client_min_messages', 'warning', false)";
    let (version, encoding): (i32, String) = watchdog.watch(backend, sqlx::query_as(sql).fetch_one(&mut raw)).await?;
    if version < OLDEST_POSTGRES as i32 {
        bail!("the database server is Postgres {version}; beampilot needs {OLDEST_POSTGRES} or later");
    }
    // SQL_ASCII converts nothing, so it too gives back any text.
    if !["UTF8", "SQL_ASCII"].contains(&&*encoding) {
        bail!(
            "the database has the encoding {encoding}, which cannot hold every unit and name; beampilot needs UTF8. \
             Nothing was changed. Make one with `createdb --encoding=UTF8 --template=template0`, and move any \
             experiments there with pg_dump and pg_restore"
        );
    }
    match watchdog.watch(backend, async { Ok(sqlx::migrate!().run(&mut raw).await) }).await? {
        Err(MigrateError::VersionMissing(schema)) => bail!(
            "the database was written by a newer release of beampilot (schema {schema}) than this one ({}). \
             Nothing was changed. Upgrade beampilot, or restore a backup made by this release",
            env!("CARGO_PKG_VERSION")
        ),
        migrated => migrated.context("could not migrate the database")?,
    }
    Ok(within(PATIENCE, raw.close()).await?)
}

/// Postgres is often started at the same moment as we are, so an outage at the start is waited out for a while.
async fn connect_patiently(address: &Address) -> Result<(PgConnection, Backend)> {
    let start = Instant::now();
    let mut announced = false;
    loop {
        let attempt = async {
            let mut raw = address.connect().await?;
            Backend::of(&mut raw).await.map(|backend| (raw, backend))
        };
        match within(PATIENCE * 3, attempt).await {
            Err(error) if is_outage(&error) && start.elapsed() < Duration::from_secs(30) => {
                if !std::mem::replace(&mut announced, true) {
                    tracing::warn!(%error, "waiting for {address}");
                }
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
            connected => return connected.with_context(|| format!("could not connect to {address}")),
        }
    }
}
