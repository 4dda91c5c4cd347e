//! Parts of a request, with faults reported as problems.

use axum::extract::{FromRequest, FromRequestParts, RawPathParams, Request};
use axum::http::request::Parts;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::admission::whole_body;
use crate::compute::sized;
use crate::definition::is_name;
use crate::error::{Code, Error, Result, quoted};
use crate::json;

pub async fn path_parameter(parts: &mut Parts, key: &str) -> Result<Option<String>> {
    let parameters = RawPathParams::from_request_parts(parts, &()).await;
    let parameters =
        parameters.map_err(|_| Error::new(Code::NotFound, "The path is not UTF-8, so it names nothing."))?;
    Ok(parameters.iter().find(|(name, _)| *name == key).map(|(_, value)| value.into()))
}

/// The experiment's name in the path.
pub struct Name(pub String);

impl<S: Sync> FromRequestParts<S> for Name {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let name = path_parameter(parts, "name").await?.unwrap_or_default();
        let unknown =
            || Error::new(Code::NotFound, format!("There is no experiment {}: that is no valid name.", quoted(&name)));
        if is_name(&name) { Ok(Self(name)) } else { Err(unknown()) }
    }
}

/// The id in the path.
pub struct Id(pub i64);

impl<S: Sync> FromRequestParts<S> for Id {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let id = path_parameter(parts, "id").await?.unwrap_or_default();
        let unknown =
            |_| Error::new(Code::NotFound, format!("Nothing has the id {}: ids are whole numbers.", quoted(&id)));
        id.parse().map(Self).map_err(unknown)
    }
}

/// The query string.
pub struct Params<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Params<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        json::query(parts.uri.query().unwrap_or_default()).map(Self)
    }
}

/// Refuses any query string, so that `ask?n=5` is not taken for an ask for one.
pub type NoParams = Params<Nothing>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nothing {}

/// The body as JSON, whatever its `Content-Type` says.
pub struct Body<T>(pub T);

impl<S: Sync, T: DeserializeOwned + Send + 'static> FromRequest<S> for Body<T> {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let bytes = whole_body(request).await?;
        sized(bytes.len(), move || json::body(&bytes)).await.map(Self)
    }
}
