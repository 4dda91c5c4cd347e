//! Scan files, as instruments and people save them.

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::Response;
use utoipa_axum::routes;

use super::admission::whole_body;
use super::extract::{Name, Params};
use super::{Routes, Service, reply};
use crate::error::Result;
use crate::experiments::proposals::ProposedExperiment;
use crate::experiments::scans::{FilePreview, PreviewOptions, ScanOptions, ScanReceipt};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(preview_scans)).routes(routes!(propose_experiment)).routes(routes!(tell_scan))
}

/// See what a scan file holds
///
/// Takes NeXus and HDF5, SPEC, ILL triple-axis, SPICE, NICOS, ICE, FIO, MDA and XDI files, `.xlsx` workbooks, and
/// tables in CSV, TSV or spaces, told apart by content. Stores nothing, and shows ambiguity instead of refusing it.
#[utoipa::path(post, path = "/v1/scans/preview", tag = "readings", params(PreviewOptions),
    request_body(content = String, content_type = "text/plain", description = "The file's bytes", example = "h,l,counts\n0.25,1.5,12\n"),
    responses((status = 200, description = "Its scans", body = FilePreview)),
)]
async fn preview_scans(
    State(experiments): Service,
    Params(options): Params<PreviewOptions>,
    request: Request,
) -> Result<Response> {
    let bytes = whole_body(request).await?;
    let size = bytes.len();
    Ok(reply::json(StatusCode::OK, reply::write(experiments.preview(bytes, options).await?, size).await?))
}

/// Propose an experiment for a scan file
///
/// Gives inputs and outputs that suit the columns, and guesses `x` and `y` where they are left out. Stores nothing.
#[utoipa::path(post, path = "/v1/scans/proposal", tag = "readings", params(ScanOptions),
    request_body(content = String, content_type = "text/plain", description = "The file's bytes", example = "h,counts\n0.25,12\n0.5,17\n"),
    responses((status = 200, description = "What to create, and how to tell it the file", body = ProposedExperiment)),
)]
async fn propose_experiment(
    State(experiments): Service,
    Params(options): Params<ScanOptions>,
    request: Request,
) -> Result<Response> {
    let bytes = whole_body(request).await?;
    let size = bytes.len();
    Ok(reply::json(StatusCode::OK, reply::write(experiments.propose(bytes, options).await?, size).await?))
}

/// Tell the rows of a scan file
///
/// All usable rows are stored together. Rows already told are left alone, so a growing file can be sent again.
/// A file that overlaps an earlier one in any other way is refused as ambiguous, until `overlap` says what it is.
#[utoipa::path(post, path = "/v1/experiments/{name}/scans", tag = "readings", params(ScanOptions),
    request_body(content = String, content_type = "text/plain", description = "The file's bytes", example = "h,l,counts\n0.25,1.5,12\n"),
    responses((status = 200, description = "Stored", body = ScanReceipt)),
)]
async fn tell_scan(
    State(experiments): Service,
    Name(name): Name,
    Params(options): Params<ScanOptions>,
    request: Request,
) -> Result<Response> {
    let answer = experiments.tell_scan(&name, whole_body(request).await?, options).await?;
    let numbers = answer.receipt.ids.len();
    Ok(reply::json(StatusCode::OK, reply::write(answer, numbers).await?))
}
