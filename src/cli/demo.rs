//! `beampilot demo`, and the scratch server that it starts when given none.

use anyhow::{Context, Result, anyhow};
use clap::Parser;

use super::options::{AccessOptions, ServeOptions};
use super::signals;
use crate::server::{self, Process};
use demo::DemoArgs;

pub fn run(mut args: DemoArgs) -> Result<()> {
    if let Some(url) = &args.url {
        return demo::run(&args, url);
    }
    let folder =
        tempfile::Builder::new().prefix("beampilot-demo-").tempdir().context("could not make a scratch folder")?;
    // Settings meant for a real server must not send a demo into its database, open it to others or take its ports.
    let mut options = ServeOptions::try_parse_from(["serve", "--listen", "127.0.0.1:0", "--workers", "1"])?;
    (options.database.database_url, options.database.data_dir) = (None, Some(folder.path().into()));
    (options.access, options.nicos.ariane, args.token) = (AccessOptions::default(), None, None);

    let runtime = server::runtime()?;
    let result = runtime.block_on(async {
        // From here on Ctrl-C is ours to handle, so that Postgres is stopped and its folder removed.
        let mut signalled = signals()?;
        let process = Process::serve(options).await.context("could not start a server; --url names a running one")?;
        let url = process.url().unwrap_or_default();
        println!("Watch at {url}/ while the demo runs.");
        let (sender, finished) = tokio::sync::oneshot::channel();
        std::thread::spawn(move || sender.send(demo::run(&args, &url)));
        let result = tokio::select! {
            result = finished => result.unwrap_or_else(|_| Err(anyhow!("the demo met a fault of its own"))),
            () = signalled() => Err(anyhow!("interrupted")),
        };
        process.stop(signalled()).await;
        result
    });
    runtime.shutdown_timeout(server::LAST_TASKS);
    result
}
