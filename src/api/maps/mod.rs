//! The posterior on a grid as a file to take home.

mod csv;
mod nexus;

use std::sync::Arc;

use axum::body::Body;
use axum::http::{HeaderMap, header};
use axum::response::Response;

use super::reply::{self, Tag};
use crate::error::Result;
use crate::experiments::queries::PosteriorQuery;
use crate::experiments::{Experiments, Snapshot};

#[derive(Clone, Copy, Hash)]
pub enum MapFormat {
    Csv,
    Nexus,
}

impl MapFormat {
    /// The one that `Accept` ranks highest, if it ranks it above JSON.
    pub fn accepted(headers: &HeaderMap) -> Option<Self> {
        let offers = [("application/x-hdf5", Self::Nexus), ("text/csv", Self::Csv)];
        let preferred = offers.into_iter().filter(|(media_type, _)| reply::prefers(headers, media_type));
        preferred
            .max_by(|a, b| reply::quality(headers, a.0).total_cmp(&reply::quality(headers, b.0)))
            .map(|best| best.1)
    }
}

/// `asked` is the query as text, for the entity tag.
pub async fn download(
    experiments: &Arc<Experiments>,
    snapshot: &Snapshot,
    headers: &HeaderMap,
    (query, asked): (PosteriorQuery, &str),
    format: MapFormat,
) -> Result<Response> {
    if let Some(unchanged) = Tag::of((snapshot.model_version(), asked, format)).unchanged(headers) {
        return Ok(unchanged);
    }
    let (version, media_type, extension, body) = match format {
        MapFormat::Csv => {
            let map = experiments.map(snapshot, query).await?;
            (map.version, "text/csv; charset=utf-8", "csv", csv::body(map.answer, snapshot.space())?)
        }
        MapFormat::Nexus => {
            let sourced = experiments.sourced_map(snapshot, query).await?;
            let (name, definition) = (snapshot.head.name.clone(), snapshot.definition.clone());
            let write = move || nexus::file(&name, &definition.space, &sourced.answer.0, &sourced.answer.1);
            (sourced.version, "application/x-hdf5", "nxs", Body::from(tokio::task::spawn_blocking(write).await??))
        }
    };
    let attachment = format!("attachment; filename=\"{}-map.{extension}\"", snapshot.head.name);
    let kind = [(header::CONTENT_TYPE, media_type), (header::CONTENT_DISPOSITION, &attachment)];
    Ok(Tag::of((version, asked, format)).attach((kind, body)))
}
