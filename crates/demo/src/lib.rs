//! `beampilot demo`: steers a simulated instrument, or replays a measured map, as any client of the HTTP API would,
//! and compares the result with a raster scan's.

mod alignment;
mod client;
mod fly_scan;
mod instrument;
mod interpolate;
mod map_columns;
mod measured;
mod parameter;
mod report;
mod score;
mod series;
mod simulated;
mod steer;

#[cfg(test)]
mod tests;

use std::path::PathBuf;

use anyhow::Context;
use clap::builder::BoolishValueParser;
use serde_json::{Map, Value};

use client::{Client, Experiment};
use report::Report;
use scans::DecimalMark;
use score::Scorer;
use simulated::Simulated;

#[derive(Debug, Clone, clap::Args)]
pub struct DemoArgs {
    /// The simulated instrument [default: dispersion]
    #[arg(value_enum, env = "BEAMPILOT_NAME", conflicts_with = "map")]
    name: Option<Simulated>,
    /// A running server to use; without it, the demo starts a scratch one
    #[arg(long, env = "BEAMPILOT_URL")]
    pub url: Option<String>,
    /// A bearer token that may write, if that server asks for one
    #[arg(long, env = "BEAMPILOT_TOKEN", hide_env_values = true)]
    pub token: Option<String>,
    /// How many measurements to take [default: 300 on a map, 120 for spectra, 60 on a line, up to 150 to align, 30 lines of a fly scan]
    #[arg(long, env = "BEAMPILOT_STEPS", value_parser = clap::value_parser!(u32).range(4..))]
    steps: Option<u32>,
    /// Seeds the instrument's noise and the suggestions
    #[arg(long, env = "BEAMPILOT_SEED", default_value_t = 0)]
    seed: u32,
    /// Declare the simulated sample's symmetry, if it has one
    #[arg(long, env = "BEAMPILOT_SYMMETRY", value_parser = BoolishValueParser::new(), conflicts_with = "map")]
    symmetry: bool,
    /// Fields for the experiment's `model`, such as '{"symmetry": [{"mirror": {"qx": 0}}]}'
    #[arg(long, env = "BEAMPILOT_MODEL", value_name = "JSON", value_parser = json_object)]
    model: Option<Map<String, Value>>,
    /// Fields for the experiment's `steering`, such as '{"acquisition": "variance"}'
    #[arg(long, env = "BEAMPILOT_STEERING", value_name = "JSON", value_parser = json_object)]
    steering: Option<Map<String, Value>>,
    /// Milliseconds that each measurement takes, to follow it on the dashboard
    #[arg(long, env = "BEAMPILOT_PAUSE", value_name = "MS", default_value_t = 0)]
    pause: u64,
    /// Also score the map after every N measurements, and not only after each refit
    #[arg(long, env = "BEAMPILOT_SCORE_EVERY", value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    score_every: Option<u32>,
    /// Write the errors, the positions measured and the maps to this file, as JSON
    #[arg(long, env = "BEAMPILOT_REPORT", value_name = "FILE")]
    report: Option<PathBuf>,
    /// Erase the experiment afterwards
    #[arg(long, env = "BEAMPILOT_PURGE", value_parser = BoolishValueParser::new())]
    purge: bool,
    #[command(flatten, next_help_heading = "Replaying a measured map")]
    file: MapArgs,
}

#[derive(Debug, Clone, Default, clap::Args)]
struct MapArgs {
    /// A finished scan or table to replay, in any format that the service reads
    #[arg(long, env = "BEAMPILOT_MAP", value_name = "FILE")]
    map: Option<PathBuf>,
    /// The scan, in a file of several [default: the longest]
    #[arg(long, env = "BEAMPILOT_SCAN", requires = "map")]
    scan: Option<String>,
    /// The one or two columns that hold the position
    #[arg(long, env = "BEAMPILOT_X", value_name = "COLUMNS", value_delimiter = ',', requires = "map")]
    x: Vec<String>,
    /// The column that holds the reading
    #[arg(long, env = "BEAMPILOT_Y", value_name = "COLUMN", requires = "map")]
    y: Option<String>,
    /// The column that divides the reading; '' for none
    #[arg(long, env = "BEAMPILOT_EXPOSURE", value_name = "COLUMN", requires = "map")]
    exposure: Option<String>,
    /// A column of standard deviations to tell with the readings [default: the noise is learned]
    #[arg(long, env = "BEAMPILOT_ERROR", value_name = "COLUMN", requires = "map")]
    error: Option<String>,
    /// In a long table of spectra, the column that holds the axis
    #[arg(long, env = "BEAMPILOT_CHANNEL", value_name = "COLUMN", requires = "map")]
    channel: Option<String>,
    /// Whether to score the map on a logarithmic scale [default: if it spans decades]
    #[arg(long, env = "BEAMPILOT_LOG_SCALE", value_name = "BOOL", requires = "map")]
    log_scale: Option<bool>,
    /// The decimal mark, where the file does not show it
    #[arg(long, env = "BEAMPILOT_DECIMAL", value_enum, requires = "map")]
    decimal: Option<DecimalMark>,
    /// The file's encoding, such as windows-1252, where it is guessed wrong
    #[arg(long, env = "BEAMPILOT_ENCODING", requires = "map")]
    encoding: Option<String>,
}

fn json_object(text: &str) -> Result<Map<String, Value>, String> {
    serde_json::from_str(text).map_err(|error| format!("it must be a JSON object ({error})"))
}

/// Runs the demo against the server at `url`, and prints how it went. Blocks until it is done.
pub fn run(args: &DemoArgs, url: &str) -> anyhow::Result<()> {
    let map = match &args.file.map {
        Some(path) => {
            Some(measured::load(path, &args.file).with_context(|| format!("cannot replay {}", path.display()))?)
        }
        None => args.name.unwrap_or(Simulated::Dispersion).build(),
    };
    let is_parameter = args.name == Some(Simulated::Parameter);
    let of_no_map = if is_parameter { parameter::DESCRIPTION } else { alignment::DESCRIPTION };
    println!("{}", map.as_ref().map_or(of_no_map, |map| &map.description));
    if args.symmetry && map.as_ref().is_none_or(|map| map.symmetry.is_empty()) {
        println!("This sample has no symmetry to declare.");
    }
    let (client, mut made) = (Client::new(url, args.token.as_deref()), Vec::new());
    let mut begin = |definition: Value| {
        made.push(client.create(&definition)?);
        println!("Experiment: {}\n", made[0].name);
        anyhow::Ok(())
    };
    let outcome = match map {
        _ if args.name == Some(Simulated::Series) => series::measure(&client, &mut made, args),
        None if is_parameter => {
            begin(parameter::definition(args))?;
            parameter::estimate(&made[0], args)
        }
        None => {
            begin(alignment::definition(args))?;
            alignment::align(&made[0], args)
        }
        Some(instrument) if args.name == Some(Simulated::FlyScan) => {
            begin(fly_scan::definition(&instrument, args))?;
            fly_scan::sweep(&made[0], &instrument, args)
        }
        Some(instrument) => {
            let scorer = Scorer::new(&instrument)?;
            begin(steer::definition(&instrument, args))?;
            steer::steer(&made[0], &instrument, &scorer, args).and_then(|run| {
                let report = Report::new(&instrument, &run);
                println!("\n{}", report.summary());
                Ok(serde_json::to_value(report)?)
            })
        }
    };
    let purged = if args.purge { made.iter().try_for_each(Experiment::purge) } else { Ok(()) };
    let report = outcome?;
    if let Some(path) = &args.report {
        std::fs::write(path, report.to_string()).with_context(|| format!("cannot write {}", path.display()))?;
    }
    purged
}
