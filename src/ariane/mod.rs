//! The ARIANE protocol, by which NICOS runs autonomous scans. Each scan is an ordinary experiment.

mod actions;
mod exposure;
mod readings;
mod scan;
mod zmtp;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use actions::Action;
use scan::Scans;
use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, timeout_at};
use zmtp::{LARGEST_MESSAGE, MOST_FRAMES, Peer, Request};

use crate::error::{Code, Error, Result};
use crate::experiments::Experiments;
use crate::peer::{self, Anonymous};

const PROTOCOL: &[u8] = b"ARIANE";
/// NICOS warns after a second of silence.
const BUSY_AFTER: Duration = Duration::from_millis(700);
/// NICOS has one. Past this many the oldest is closed, so that dead ones cannot lock it out.
const MOST_CONNECTIONS: usize = 64;
const ADMISSION: &str =
    "Start beampilot with --ariane-user and the Unix user of NICOS, or with --ariane-allow-remote to let anyone in.";

/// A request that is being carried out. After `busy` NICOS sends the same frames again, and they must take effect once.
struct Work {
    frames: Vec<Vec<u8>>,
    reply: JoinHandle<Result<Value>>,
}

struct Server {
    scans: Arc<Scans>,
    /// Requests take effect one at a time, in order.
    work: Mutex<Option<Work>>,
}

/// Serves until the process closes. Experiments are named by the `stem` and the time.
pub async fn serve(listener: TcpListener, experiments: Arc<Experiments>, stem: String, admitted: Anonymous) {
    let server = Arc::new(Server { scans: Scans::new(experiments.clone(), stem), work: Mutex::default() });
    // Strangers are counted apart, so that they cannot crowd NICOS out.
    let (mut connections, mut by_age, mut strangers) = (JoinSet::new(), VecDeque::new(), VecDeque::new());
    loop {
        tokio::select! {
            () = experiments.closed() => break,
            Some(_) = connections.join_next() => {}
            accepted = listener.accept() => match accepted {
                Ok((stream, _)) => {
                    // NICOS connects again by itself if this cannot be decided now.
                    let Ok(peer) = peer::Peer::of(&stream) else { continue };
                    let Ok(objection) = admitted.objection(&peer, &experiments.store).await else { continue };
                    let queue = if objection.is_some() { &mut strangers } else { &mut by_age };
                    queue.push_back(connections.spawn(server.clone().converse(stream, objection)));
                }
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            },
        }
        for queue in [&mut by_age, &mut strangers] {
            queue.retain(|connection| !connection.is_finished());
            queue.drain(..queue.len().saturating_sub(MOST_CONNECTIONS)).for_each(|oldest| oldest.abort());
        }
    }
    drop(listener);
    // Replies in hand go out, since NICOS does not send a request again after silence.
    let _ = tokio::time::timeout(2 * BUSY_AFTER, connections.join_all()).await;
    if let Some(work) = server.work.lock().await.take() {
        let _ = work.reply.await;
    }
}

impl Server {
    /// A peer to whom there is an `objection` gets it as the answer to every request.
    async fn converse(self: Arc<Self>, stream: TcpStream, objection: Option<String>) {
        let conversation = async {
            stream.set_nodelay(true)?;
            let mut peer = Peer::greet(stream).await?;
            loop {
                let request = tokio::select! {
                    request = peer.receive() => request?,
                    () = self.scans.experiments.closed() => return std::io::Result::Ok(()),
                };
                let reply = match &objection {
                    Some(objection) => Err(Error::new(Code::Forbidden, format!("{objection} {ADMISSION}"))),
                    None => self.reply(&request).await,
                };
                let reply = reply.unwrap_or_else(|error| refusal(&error)).to_string();
                let action = request.frames.get(2).map_or(&[][..], Vec::as_slice);
                let envelope = request.envelope.iter().map(Vec::as_slice);
                peer.send(&envelope.chain([PROTOCOL, b"", action, reply.as_bytes()]).collect::<Vec<_>>()).await?;
            }
        };
        if let Err(error) = conversation.await {
            tracing::debug!(%error, "an ARIANE connection ended");
        }
    }

    async fn reply(&self, request: &Request) -> Result<Value> {
        let (deadline, mut action) = (Instant::now() + BUSY_AFTER, Some(read(request)?));
        let carry_out = async {
            let mut in_hand = self.work.lock().await;
            loop {
                if in_hand.is_none() {
                    let start = |action| tokio::spawn(self.scans.clone().carry_out(action));
                    *in_hand = action.take().map(|own| Work { frames: request.frames.clone(), reply: start(own) });
                }
                let work = in_hand.as_mut().ok_or_else(|| Error::internal("an ARIANE request was lost"))?;
                let (reply, is_ours) = ((&mut work.reply).await, work.frames == request.frames);
                *in_hand = None;
                if is_ours {
                    return reply?;
                }
            }
        };
        timeout_at(deadline, carry_out).await.unwrap_or_else(|_| Ok(scan::busy()))
    }
}

fn read(request: &Request) -> Result<Action> {
    match &request.frames[..] {
        _ if request.is_too_large => {
            let detail = format!("The limit is {LARGEST_MESSAGE} bytes in {MOST_FRAMES} frames. Send less at a time.");
            Err(Error::new(Code::TooLarge, detail))
        }
        [protocol, empty, action, body] if protocol == PROTOCOL && empty.is_empty() => Action::read(action, body),
        _ => {
            let detail = "A request has four frames: `ARIANE`, an empty one, the action, and a JSON object.";
            Err(Error::new(Code::Unreadable, detail))
        }
    }
}

fn refusal(error: &Error) -> Value {
    tracing::warn!(detail = ?error.detail, "refused an ARIANE request");
    let place = error.pointer.as_ref().filter(|at| !at.is_empty() && !error.detail.contains(*at));
    json!({"success": false, "error": place.map_or(error.detail.clone(), |at| format!("{at}: {}", error.detail))})
}
