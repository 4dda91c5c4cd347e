//! The service crate used as a library, in the words of a program written for release 0.1.0.

use beampilot::experiments::ask::Answer;
use beampilot::experiments::queries::Computed;
use beampilot::experiments::records::Retraction;
use beampilot::experiments::{Experiments, Snapshot};
use beampilot::limits::Limits;
use beampilot::store::{Store, observations};
use clap::{Args, Command, FromArgMatches};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::harness::*;

fn request<T: DeserializeOwned>(body: Value) -> T {
    beampilot::json::body(body.to_string().as_bytes()).unwrap()
}

async fn live_an_experiment(database: &str) -> anyhow::Result<()> {
    let limits =
        Limits::from_arg_matches(&Limits::augment_args(Command::new("program")).get_matches_from(["program"]))?;
    let experiments = Experiments::new(Store::open(database.parse()?, 4).await?, limits);
    let definition = json!({"name": "old", "inputs": plane(), "model": fixed_model(), "candidates": [[0, 0], [0, 1]]});
    let (created, _) = experiments.create(request(definition)).await?;
    assert_eq!(created.candidates.as_ref().map(|rows| rows.nrows()), Some(2));

    let receipt = experiments.tell("old", request(json!({"observations": map_readings(0..10)}))).await?;
    let Answer { suggestions, .. } = experiments.ask("old", request(json!({})), "request").await?;
    let x: &Vec<f64> = &suggestions[0].x;
    assert_eq!(x[0], 0.0);
    let snapshot: Snapshot = experiments.snapshot("old").await?;
    let Computed { json, .. } = experiments.posterior(&snapshot, request(json!({"grid": [2, 3]}))).await?;
    assert_eq!(numbers(&serde_json::from_slice::<Value>(&json)?["mean"]).len(), 6);

    let _: Retraction = experiments.set_retracted("old", receipt.ids[0], true).await?;
    let (mut transaction, snapshot) = experiments.locked("old").await?;
    assert!(!observations::set_retracted(&mut transaction, snapshot.head.id, receipt.ids[0], true).await?);
    let mut kept = 0;
    observations::scan(&mut transaction, snapshot.head.id, 1..=10, |_| kept += 1).await?;
    assert_eq!(kept, 9);
    transaction.commit().await?;

    let change = || request(json!({"metadata": {"sample": "MnF2"}}));
    assert!(experiments.patch("old", change(), Some(vec![created.revision])).await.is_err());
    experiments.patch("old", change(), Some(vec![snapshot.head.revision])).await?;
    experiments.set_archived("old", true).await?;
    experiments.purge("old").await?;
    assert!(experiments.snapshot("old").await.is_err());
    assert!(beampilot::json::unknown("flag", "sede", &["seed"]).detail.contains("Did you mean"));
    Ok(())
}

#[test]
fn a_program_written_for_the_first_release_still_runs() {
    let database = new_database();
    tokio::runtime::Runtime::new().unwrap().block_on(live_an_experiment(&database)).unwrap();
}
