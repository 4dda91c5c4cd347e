//! Who may do what: bearer tokens, anonymous use, and web pages from other origins.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::{MatchedPath, Request, State};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, Version, header};
use axum::middleware::Next;
use axum::response::Response;
use axum::{Extension, Json};
use serde::Serialize;
use tower_http::cors::{AllowHeaders, AllowMethods, Any, CorsLayer};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::extract::path_parameter;
use super::{Routes, health};
use crate::compute::lock;
use crate::error::{Code, Error, Result, quoted};
use crate::experiments::Experiments;
use crate::peer::{Anonymous, Peer};
use crate::store::tokens::{self, Role};
use crate::store::{self, Store};

#[derive(Debug, Clone)]
pub struct Access {
    pub anonymous: Anonymous,
    /// Other origins whose pages may use the service, like `https://portal.example`.
    pub origins: Vec<HeaderValue>,
    /// Names, besides `localhost`, by which anonymous clients may address the service.
    pub hosts: Vec<String>,
}

/// What the client may do.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Grant {
    pub role: Role,
    /// It reaches the experiments whose names start with this.
    pub prefix: String,
    /// The token's id. Null when anonymous.
    #[schema(required)]
    pub token: Option<i64>,
}

impl Grant {
    pub fn require(&self, role: Role) -> Result<()> {
        let detail =
            || format!("This takes a token with the role `{}`; this one has `{}`.", role.name(), self.role.name());
        if self.role >= role { Ok(()) } else { Err(Error::new(Code::Forbidden, detail())) }
    }

    pub fn require_name(&self, name: &str) -> Result<()> {
        let detail = || {
            format!("This token reaches only names that start with {}, so not {}.", quoted(&self.prefix), quoted(name))
        };
        if name.starts_with(&self.prefix) { Ok(()) } else { Err(Error::new(Code::Forbidden, detail())) }
    }
}

/// The least role for a route. Some POSTs only compute; a route that is not known to be one counts as a write.
pub fn least_role(method: &Method, route: &str) -> Role {
    let computes = [
        "/posterior",
        "/acquisition",
        "/modes",
        "/band",
        "/feature",
        "/feasibility",
        "/scans/preview",
        "/scans/proposal",
    ]
    .iter()
    .any(|end| route.ends_with(end));
    if method.is_safe() || computes { Role::Read } else { Role::Write }
}

/// The digests of the tokens that were accepted when they last asked for `/metrics`.
pub type Scrapers = Mutex<HashSet<Vec<u8>>>;

pub async fn guard(
    State((experiments, access, scrapers)): State<(Arc<Experiments>, Arc<Access>, Arc<Scrapers>)>,
    route: MatchedPath,
    request: Request,
    next: Next,
) -> Result<Response> {
    let (mut parts, body) = request.into_parts();
    access.check_origin(&parts.headers)?;
    let grant = match parts.headers.get(header::AUTHORIZATION) {
        Some(credentials) if route.as_str() == "/metrics" => {
            let checked = store::within(health::SCRAPE_PATIENCE, token_grant(&experiments.store, credentials)).await;
            let (digest, mut scrapers) = (tokens::digest(secret(credentials)?), lock(&scrapers));
            match &checked {
                Ok(_) => scrapers.insert(digest),
                Err(error) if !error.is_retryable() => scrapers.remove(&digest),
                Err(_) => return health::metrics_in_outage(&experiments.metrics, scrapers.contains(&digest)),
            };
            checked?
        }
        Some(credentials) => token_grant(&experiments.store, credentials).await?,
        None => access.anonymous_grant(&parts, &experiments.store).await?,
    };
    tracing::Span::current().record("token", grant.token);
    grant.require(least_role(&parts.method, route.as_str()))?;
    if let Some(name) = path_parameter(&mut parts, "name").await? {
        grant.require_name(&name)?;
    }
    parts.extensions.insert(grant);
    Ok(next.run(Request::from_parts(parts, body)).await)
}

fn secret(credentials: &HeaderValue) -> Result<&str> {
    let words = credentials.to_str().ok().and_then(|text| text.trim().split_once(' '));
    let secret = words.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, secret)| secret.trim());
    secret.ok_or_else(|| Error::new(Code::Unauthorized, "The Authorization header must read `Bearer <token>`."))
}

/// Looked up for every request, so that revoking takes effect at once.
async fn token_grant(store: &Store, credentials: &HeaderValue) -> Result<Grant> {
    let secret = secret(credentials)?;
    let token = store::promptly(tokens::find(&mut store.connection().await?, secret)).await?;
    let unknown =
        || Error::new(Code::Unauthorized, "The token is unknown or revoked. `beampilot token create` makes one.");
    token.map(|token| Grant { role: token.role, prefix: token.prefix, token: Some(token.id) }).ok_or_else(unknown)
}

fn text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

/// A bare nginx adds no header, but gives itself away by asking to close an HTTP/1.0 connection, which closes anyway.
fn is_proxied(request: &Parts) -> bool {
    let is_mark = |name: &str| ["forwarded", "via", "x-real-ip"].contains(&name) || name.starts_with("x-forwarded-");
    request.headers.keys().any(|name| is_mark(name.as_str()))
        || request.version == Version::HTTP_10 && text(&request.headers, "connection") == Some("close")
}

impl Access {
    /// Browsers send simple cross-origin requests without asking first, so withholding CORS headers is not enough.
    fn check_origin(&self, headers: &HeaderMap) -> Result<()> {
        let site = text(headers, "sec-fetch-site");
        let allowed = match text(headers, "origin") {
            Some(origin) => {
                let authority = origin.split_once("://").map(|(_, authority)| authority);
                let own = authority.zip(text(headers, "host")).is_some_and(|(a, b)| a.eq_ignore_ascii_case(b));
                own || site == Some("same-origin") || self.origins.iter().any(|allowed| allowed == origin)
            }
            // An image or script on a foreign page has no Origin. Following a link is harmless.
            None => {
                !matches!(site, Some("cross-site" | "same-site")) || text(headers, "sec-fetch-dest") == Some("document")
            }
        };
        let origin = || quoted(text(headers, "origin").unwrap_or("another site"));
        let detail =
            || format!("Pages from {} may not use this service. Start it with --allow-origin to let them.", origin());
        if allowed { Ok(()) } else { Err(Error::new(Code::Forbidden, detail())) }
    }

    async fn anonymous_grant(&self, request: &Parts, store: &Store) -> Result<Grant> {
        let peer: &Arc<Peer> = request.extensions.get().ok_or_else(|| Error::internal("a request has no peer"))?;
        let objection = match self.anonymous {
            Anonymous::Users(_) | Anonymous::UntilFirstToken if is_proxied(request) => {
                Some("This comes through a proxy, which hides who sent it.".into())
            }
            _ => self.anonymous.objection(peer, store).await?,
        };
        if let Some(objection) = objection {
            let detail = format!(
                "{objection} It needs a token: whoever runs the server makes one with `beampilot token create`. Send \
                 it as `Authorization: Bearer <token>`, or set BEAMPILOT_TOKEN for the Python client and the examples."
            );
            return Err(Error::new(Code::Unauthorized, detail));
        }
        // A hostile page can point its own name at this machine and so become same-origin. An address it cannot.
        if let Some(host) = text(&request.headers, "host").filter(|host| !self.is_own_host(host)) {
            let remedy = "Use localhost or an IP address, send a token, or start the server with --allow-host";
            let detail = format!("Anonymous use by the name {} is refused. {remedy}.", quoted(host));
            return Err(Error::new(Code::Forbidden, detail));
        }
        Ok(Grant { role: Role::Admin, prefix: String::new(), token: None })
    }

    fn is_own_host(&self, host: &str) -> bool {
        host.parse().is_ok_and(|authority: Authority| {
            let name = authority.host();
            name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
                || self.hosts.iter().map(String::as_str).chain(["localhost"]).any(|own| own.eq_ignore_ascii_case(name))
        })
    }

    pub(super) fn cors(&self) -> Option<CorsLayer> {
        let layer = CorsLayer::new().allow_origin(self.origins.clone()).expose_headers(Any);
        let layer = layer.allow_methods(AllowMethods::mirror_request()).allow_headers(AllowHeaders::mirror_request());
        (!self.origins.is_empty()).then(|| layer.max_age(Duration::from_secs(600)))
    }
}

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show_access))
}

/// What this client may do
#[utoipa::path(get, path = "/v1/access", tag = "service", responses((status = 200, description = "The role and reach", body = Grant)))]
async fn show_access(Extension(grant): Extension<Grant>) -> Json<Grant> {
    Json(grant)
}
