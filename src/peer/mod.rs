//! Who is at the other end of a connection, and whether they may come in without a token.

mod proxies;
mod socket;

use std::io;
use std::net::SocketAddr;

use nix::unistd::{Uid, User};
use tokio::net::TcpStream;
use tokio::sync::OnceCell;

use crate::error::{Code, Error, Result};
use crate::store::{self, Store, tokens};

/// Who needs no token.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Anonymous {
    Nobody,
    /// These Unix users, on loopback, unless they pass on the requests of others.
    Users(Vec<Uid>),
    /// Anyone on loopback, until the first token is made. It is for systems that do not tell a socket's user.
    UntilFirstToken,
    Anyone,
}

impl Anonymous {
    /// For a port that is `listening` on loopback: this process's user, root and the `guests`.
    pub fn on_loopback(listening: SocketAddr, guests: &[Uid]) -> Self {
        match socket::listening_at(listening) {
            Ok(_) => Self::Users([&[Uid::effective(), Uid::from_raw(0)], guests].concat()),
            Err(error) => {
                tracing::warn!(
                    %error,
                    "this system does not tell who connects to {listening}, so every user of the machine is let in \
                     until a token exists; `beampilot token create` makes one"
                );
                Self::UntilFirstToken
            }
        }
    }

    /// Why the peer is not let in, as a sentence. An error means that this cannot be decided now.
    pub async fn objection(&self, peer: &Peer, store: &Store) -> Result<Option<String>> {
        Ok(match self {
            Self::Nobody => Some("This server lets nobody in anonymously.".into()),
            Self::Users(users) => peer.objection.get_or_try_init(|| peer.examine(users.clone())).await?.clone(),
            Self::UntilFirstToken => store::promptly(tokens::any_made(&mut store.connection().await?))
                .await?
                .then(|| "This server cannot tell which Unix user is calling, and it has tokens.".into()),
            Self::Anyone => None,
        })
    }
}

/// The other end of a connection. It is looked up once, and only if it comes without a token.
pub struct Peer {
    address: SocketAddr,
    server: SocketAddr,
    objection: OnceCell<Option<String>>,
}

impl Peer {
    pub fn of(stream: &TcpStream) -> io::Result<Self> {
        Ok(Self { address: stream.peer_addr()?, server: stream.local_addr()?, objection: OnceCell::new() })
    }

    async fn examine(&self, users: Vec<Uid>) -> Result<Option<String>> {
        let (address, server) = (self.address, self.server);
        tokio::task::spawn_blocking(move || objection(address, server, &users)).await?.map_err(|error| {
            tracing::warn!(%error, "could not look up the user of a connection");
            Error::new(Code::Unavailable, "The server could not look up who is calling. Try again, or send a token.")
        })
    }
}

fn objection(client: SocketAddr, server: SocketAddr, users: &[Uid]) -> io::Result<Option<String>> {
    let unowned = || Some("No program on the server's machine holds the other end of this connection.".into());
    let Some(owned) = socket::connected(client, server)? else { return Ok(unowned()) };
    if !users.contains(&owned.user) {
        let [caller, owner] = [owned.user, Uid::effective()].map(user_name);
        return Ok(Some(format!("This comes from the Unix user `{caller}`, and the server belongs to `{owner}`.")));
    }
    if let Some(proxy) = proxies::holding(owned)? {
        return Ok(Some(format!("This seems to come through `{proxy}`, which hides who sent it.")));
    }
    // A proxy that closed the socket during the search would have been missed.
    Ok(if socket::connected(client, server)? == Some(owned) { None } else { unowned() })
}

fn user_name(uid: Uid) -> String {
    User::from_uid(uid).ok().flatten().map_or_else(|| uid.to_string(), |user| user.name)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::net::{Shutdown, TcpListener, TcpStream};

    use super::*;

    #[test]
    fn a_socket_has_its_user_in_every_family_and_none_once_it_is_closed() {
        let (me, other) = ([Uid::effective()], [Uid::from_raw(Uid::effective().as_raw() + 1)]);
        let (v4, mapped) = ("127.0.0.1", "::ffff:127.0.0.1");
        for (listen, call) in [(v4, v4), ("127.0.0.2", "127.0.0.2"), ("::1", "::1"), (v4, mapped), (mapped, v4)] {
            if TcpListener::bind("[::1]:0").is_err() && [listen, call].concat().contains(':') {
                continue;
            }
            let listener = TcpListener::bind((listen, 0)).unwrap();
            let listening = listener.local_addr().unwrap();
            assert!(matches!(Anonymous::on_loopback(listening, &[]), Anonymous::Users(_)), "{listen}");
            let stream = TcpStream::connect((call, listening.port())).unwrap();
            let (_accepted, client) = listener.accept().unwrap();
            let is_let_in = |users: &[Uid]| objection(client, listening, users).unwrap().is_none();
            assert_eq!((is_let_in(&me), is_let_in(&other)), (true, false), "{call} to {listen}");

            stream.shutdown(Shutdown::Write).unwrap();
            assert!(is_let_in(&me), "a client may stop sending and wait for its answer");
            drop(stream);
            assert!(!is_let_in(&[me[0], Uid::from_raw(0)]), "the kernel gives a closed socket to root");
        }
    }
}
