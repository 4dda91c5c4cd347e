//! Accepts connections, drops clients that stall, and drains at shutdown.

use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::server::graceful::GracefulShutdown;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{self, AbortHandle, JoinSet};
use tokio::time::{Instant, Sleep};
use tower::ServiceExt;

use crate::compute::lock;
use crate::machine::raise_file_limit;
use crate::peer::Peer;

/// An instrument may count for hours between two requests, and simple clients do not reconnect.
const LONGEST_IDLE: Duration = Duration::from_secs(24 * 3600);
/// The connection of a client that was switched off or unplugged is closed after two minutes.
const KEEPALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(60)).with_interval(Duration::from_secs(10)).with_retries(6);
/// A write may be held up this many times as long as a read. The sockets' buffers hold megabytes, so a client that
/// reads slowly makes no room for a minute or two.
const SLOW_READER: u32 = 10;
/// How long the requests in hand get to finish at shutdown.
const DRAIN: Duration = Duration::from_secs(20);
/// Closing while the client still sends would reset the connection and lose the refusal, so its bytes are read and
/// dropped until it pauses this long, or for the client timeout in all.
const LINGER: Duration = Duration::from_millis(200);

/// Serves until `closed` ends, and then finishes the requests in hand.
pub async fn serve(listener: TcpListener, router: Router, timeout: Duration, closed: impl Future<Output = ()>) {
    let (graceful, mut crowd) = (GracefulShutdown::new(), Crowd::new());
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
        let Ok(peer) = Peer::of(&stream).map(Arc::new) else { continue };
        let _ = stream.set_nodelay(true);
        let _ = SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE);
        let client = Client::new(stream, timeout);
        let (router, activity) = (router.clone(), client.activity.clone());
        let handled = activity.clone();
        let service = hyper::service::service_fn(move |mut request: hyper::Request<_>| {
            request.extensions_mut().insert(peer.clone());
            let (router, handled) = (router.clone(), handled.clone());
            handled.phase.store(HANDLING, Relaxed);
            async move { router.oneshot(request).await.inspect(|_| handled.phase.store(ANSWERED, Relaxed)) }
        });
        let served = graceful.watch(http1::Builder::new().serve_connection(TokioIo::new(client), service));
        crowd.admit(activity, async { drop(served.await) }).await;
    }
    drop(listener);
    if tokio::time::timeout(DRAIN, graceful.shutdown()).await.is_err() {
        tracing::warn!("some requests were still running after {DRAIN:?}");
    }
}

/// The open connections. They may take three quarters of the process's files; the rest are for Postgres and the like.
struct Crowd {
    tasks: JoinSet<()>,
    open: HashMap<task::Id, (Arc<Activity>, AbortHandle)>,
    most: usize,
}

impl Crowd {
    fn new() -> Self {
        Self { tasks: JoinSet::new(), open: HashMap::new(), most: raise_file_limit() / 4 * 3 }
    }

    /// If there is no room, the connection that has been idle longest makes way.
    async fn admit(&mut self, activity: Arc<Activity>, serve: impl Future<Output = ()> + Send + 'static) {
        while let Some(ended) = self.tasks.try_join_next_with_id() {
            self.open.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
        }
        if self.open.len() >= self.most {
            let idle = self.open.iter().filter(|(_, (activity, _))| activity.phase.load(Relaxed) != HANDLING);
            let longest = idle.min_by_key(|(_, (activity, _))| *lock(&activity.last_write)).map(|(id, _)| *id);
            if let Some((_, task)) = longest.and_then(|id| self.open.remove(&id)) {
                tracing::warn!(open = self.most, "closing an idle connection; raise the limit on open files");
                task.abort();
                task::yield_now().await;
            }
        }
        let task = self.tasks.spawn(serve);
        self.open.insert(task.id(), (activity, task));
    }
}

struct Activity {
    phase: AtomicU8,
    /// Or when the connection was accepted.
    last_write: Mutex<Instant>,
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
    activity: Arc<Activity>,
    read_timer: Pin<Box<Sleep>>,
    /// Runs while a write is held up.
    write_timer: Option<Pin<Box<Sleep>>>,
    linger_until: Option<Instant>,
}

impl Client {
    fn new(stream: TcpStream, timeout: Duration) -> Self {
        let activity = Arc::new(Activity { phase: READING_HEAD.into(), last_write: Instant::now().into() });
        let read_timer = Box::pin(tokio::time::sleep(timeout));
        Self { stream, timeout, activity, read_timer, write_timer: None, linger_until: None }
    }

    fn enter(&mut self, phase: u8, patience: Duration) {
        self.activity.phase.store(phase, Relaxed);
        self.read_timer.as_mut().reset(Instant::now() + patience);
    }

    fn time_write(&mut self, context: &mut Context, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            self.write_timer = None;
            *lock(&self.activity.last_write) = Instant::now();
            return written;
        }
        let timeout = self.timeout * SLOW_READER;
        ready!(self.write_timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(timeout))).as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Client {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let client = self.get_mut();
        let read = Pin::new(&mut client.stream).poll_read(context, buffer);
        match (client.activity.phase.load(Relaxed), read.is_ready()) {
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
