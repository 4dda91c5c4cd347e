//! Sheds load before it is taken on, and reads bodies within their limits of size, time and memory.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;
use futures_util::{Stream, StreamExt, TryStreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::compute::{lock, overloaded};
use crate::error::{Code, Error, Result};
use crate::limits::{Limits, MIB};

const REQUESTS_AT_ONCE: usize = 1024;
/// The bodies in hand may together be this many times the largest. Each one's first mebibyte is not counted, so bulk
/// uploads never crowd out an instrument's steps.
const LARGEST_BODIES_AT_ONCE: usize = 4;

pub struct Admission {
    requests: Semaphore,
    body_mib: Arc<Semaphore>,
    largest_body: usize,
    client_timeout: Duration,
}

impl Admission {
    pub fn new(limits: &Limits, client_timeout: Duration) -> Self {
        let body_mib = limits.max_request_mib.saturating_mul(LARGEST_BODIES_AT_ONCE).min(Semaphore::MAX_PERMITS);
        let (requests, body_mib) = (Semaphore::new(REQUESTS_AT_ONCE), Arc::new(Semaphore::new(body_mib)));
        Self { requests, body_mib, largest_body: limits.request_bytes(), client_timeout }
    }
}

/// A request's place, with the memory that its body has taken. It lasts until the request is answered.
struct Ticket {
    admission: Arc<Admission>,
    memory: Mutex<Vec<OwnedSemaphorePermit>>,
}

pub async fn admit(State(admission): State<Arc<Admission>>, mut request: Request, next: Next) -> Result<Response> {
    let _place = admission.requests.try_acquire().map_err(|_| overloaded())?;
    let ticket = Arc::new(Ticket { admission: admission.clone(), memory: Mutex::default() });
    request.extensions_mut().insert(ticket.clone());
    Ok(next.run(request).await)
}

/// Reads the rest of a body that the handler had no use for. Otherwise the connection would be closed without notice,
/// and the client's next request would fail. If much is left, the closing is announced instead.
pub async fn finish_body(request: Request, next: Next) -> Response {
    if request.body().is_end_stream() {
        return next.run(request).await;
    }
    let (parts, body) = request.into_parts();
    let unsent = parts.headers.contains_key(header::EXPECT);
    let body = Arc::new(Mutex::new(body.into_data_stream().fuse()));
    let reader = || {
        let body = body.clone();
        futures_util::stream::poll_fn(move |context| lock(&body).poll_next_unpin(context))
    };
    let mut response = next.run(Request::from_parts(parts, Body::from_stream(reader()))).await;
    if !unsent && !lock(&body).is_done() {
        let rest = axum::body::to_bytes(Body::from_stream(reader()), MIB);
        let _ = tokio::time::timeout(Duration::from_secs(1), rest).await;
    }
    if !lock(&body).is_done() {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

fn ticket(request: &Request) -> Result<Arc<Ticket>> {
    request.extensions().get().cloned().ok_or_else(|| Error::internal("a route reads a body without admission"))
}

/// The body piece by piece, of any size.
pub fn chunks(request: Request) -> Result<impl Stream<Item = Result<Bytes>> + Send + Unpin + use<>> {
    let patience = ticket(&request)?.admission.client_timeout;
    let pieces = futures_util::stream::unfold(request.into_body().into_data_stream(), move |mut body| async move {
        let piece = match tokio::time::timeout(patience, body.next()).await {
            Ok(piece) => piece?.map_err(|_| Error::new(Code::Unreadable, "The body broke off. Send it again.")),
            Err(_) => {
                Err(Error::new(Code::Timeout, format!("No more of the body came for {patience:?}. Send it again.")))
            }
        };
        Some((piece, body))
    });
    Ok(pieces.boxed().fuse())
}

pub async fn whole_body(request: Request) -> Result<Vec<u8>> {
    let ticket = ticket(&request)?;
    let largest = ticket.admission.largest_body;
    let too_large = || {
        let remedy = "Send it in several requests, or raise --max-request-mib";
        Error::new(Code::TooLarge, format!("The body is over the limit of {} MiB a request. {remedy}.", largest / MIB))
    };
    let announced = request.headers().get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
    if announced.is_some_and(|length: u64| length > largest as u64) {
        return Err(too_large());
    }
    let (mut pieces, mut body) = (chunks(request)?, Vec::new());
    while let Some(piece) = pieces.try_next().await? {
        let length = body.len() + piece.len();
        if length > largest {
            return Err(too_large());
        }
        if let more @ 1.. = length / MIB - body.len() / MIB {
            let memory =
                ticket.admission.body_mib.clone().try_acquire_many_owned(more as u32).map_err(|_| overloaded())?;
            lock(&ticket.memory).push(memory);
        }
        body.extend_from_slice(&piece);
    }
    Ok(body)
}
