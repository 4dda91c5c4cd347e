//! Accepts connections, drops clients that stall, and drains at shutdown.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::server::graceful::GracefulShutdown;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, Sleep};
use tower::ServiceExt;

/// An instrument may count for hours between two requests, and simple clients do not reconnect.
const LONGEST_IDLE: Duration = Duration::from_secs(24 * 3600);
/// How long the requests in hand get to finish at shutdown.
const DRAIN: Duration = Duration::from_secs(20);
/// Closing while the client still sends would reset the connection and lose the refusal, so its bytes are read and
/// dropped until it pauses this long, or for the client timeout in all.
const LINGER: Duration = Duration::from_millis(200);

/// Serves until `closed` ends, and then finishes the requests in hand.
pub async fn serve(listener: TcpListener, router: Router, timeout: Duration, closed: impl Future<Output = ()>) {
    let graceful = GracefulShutdown::new();
    let mut closed = std::pin::pin!(closed);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = &mut closed => break,
        };
        let stream = match accepted {
            Ok((stream, _)) => stream,
            Err(error) => {
                tracing::warn!(%error, "could not accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let _ = stream.set_nodelay(true);
        let client = Client::new(stream, timeout);
        let (router, phase) = (router.clone(), client.phase.clone());
        let service = hyper::service::service_fn(move |request| {
            let (router, phase) = (router.clone(), phase.clone());
            phase.store(HANDLING, Relaxed);
            async move { router.oneshot(request).await.inspect(|_| phase.store(ANSWERED, Relaxed)) }
        });
        tokio::spawn(graceful.watch(http1::Builder::new().serve_connection(TokioIo::new(client), service)));
    }
    drop(listener);
    if tokio::time::timeout(DRAIN, graceful.shutdown()).await.is_err() {
        tracing::warn!("some requests were still running after {DRAIN:?}");
    }
}

/// The phases of a connection, in order.
const READING_HEAD: u8 = 0;
const HANDLING: u8 = 1;
const ANSWERED: u8 = 2;
const IDLE: u8 = 3;

/// A connection with timeouts. Hyper's own, for a request's head, would also run between requests.
struct Client {
    stream: TcpStream,
    timeout: Duration,
    phase: Arc<AtomicU8>,
    read_timer: Pin<Box<Sleep>>,
    /// Runs while a write is held up.
    write_timer: Option<Pin<Box<Sleep>>>,
    linger_until: Option<Instant>,
}

impl Client {
    fn new(stream: TcpStream, timeout: Duration) -> Self {
        let (phase, read_timer) = (Arc::new(AtomicU8::new(READING_HEAD)), Box::pin(tokio::time::sleep(timeout)));
        Self { stream, timeout, phase, read_timer, write_timer: None, linger_until: None }
    }

    fn enter(&mut self, phase: u8, patience: Duration) {
        self.phase.store(phase, Relaxed);
        self.read_timer.as_mut().reset(Instant::now() + patience);
    }

    fn time_write(&mut self, context: &mut Context, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            self.write_timer = None;
            return written;
        }
        let timeout = self.timeout;
        ready!(self.write_timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(timeout))).as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Client {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let client = self.get_mut();
        let read = Pin::new(&mut client.stream).poll_read(context, buffer);
        match (client.phase.load(Relaxed), read.is_ready()) {
            (HANDLING, _) => return read,
            (ANSWERED | IDLE, true) => client.enter(READING_HEAD, client.timeout),
            (ANSWERED, false) => client.enter(IDLE, LONGEST_IDLE),
            _ => {}
        }
        if read.is_ready() {
            return read;
        }
        client.read_timer.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncWrite for Client {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[io::IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[io::IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.time_write(context, written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let client = self.get_mut();
        if client.linger_until.is_none() {
            ready!(Pin::new(&mut client.stream).poll_shutdown(context))?;
            client.linger_until = Some(Instant::now() + client.timeout);
            client.enter(IDLE, LINGER);
        }
        let mut scrap = [0; 16 << 10];
        while client.linger_until > Some(Instant::now()) {
            let mut buffer = ReadBuf::new(&mut scrap);
            match Pin::new(&mut client.stream).poll_read(context, &mut buffer) {
                Poll::Ready(Ok(())) if !buffer.filled().is_empty() => client.enter(IDLE, LINGER),
                Poll::Ready(_) => break,
                Poll::Pending => return client.read_timer.as_mut().poll(context).map(Ok),
            }
        }
        Poll::Ready(Ok(()))
    }
}
