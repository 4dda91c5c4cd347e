//! Asks Linux who owns a TCP socket, by `sock_diag(7)`.
//!
//! `/proc/net/tcp` says the same, but takes ten milliseconds to read and skips rows while connections come and go.

use std::io::{self, ErrorKind, Read};
use std::net::{IpAddr, SocketAddr};

use nix::unistd::Uid;
use socket2::{Domain, Protocol, Socket, Type};

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;
const AF_NETLINK: i32 = 16;
const IPPROTO_TCP: u8 = 6;
const NETLINK_SOCK_DIAG: i32 = 4;
const SOCK_DIAG_BY_FAMILY: u16 = 20;
const NLM_F_REQUEST: u16 = 1;
const NLMSG_ERROR: u16 = 2;
const TCP_LISTEN: u8 = 10;
const LOOPBACK_INTERFACE: u32 = 1;
/// The sizes of `nlmsghdr`, `inet_diag_req_v2` and `inet_diag_msg`.
const HEADER: usize = 16;
const REQUEST: usize = 56;
const REPLY: usize = 72;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OwnedSocket {
    pub user: Uid,
    pub inode: u32,
    listens: bool,
}

/// One of this process's own, so it fails only on a system that does not tell.
pub fn listening_at(address: SocketAddr) -> io::Result<OwnedSocket> {
    look_up(address, SocketAddr::new(address.ip(), 0))
}

/// The client's end of a connection, while a process holds it. A closed one lingers with no inode and the user 0.
pub fn connected(client: SocketAddr, server: SocketAddr) -> io::Result<Option<OwnedSocket>> {
    match look_up(client, server) {
        Ok(socket) => Ok((socket.inode != 0 && !socket.listens).then_some(socket)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// The socket at `local` that is connected to `remote`, or else one that listens there.
fn look_up(local: SocketAddr, remote: SocketAddr) -> io::Result<OwnedSocket> {
    if !cfg!(target_os = "linux") {
        return Err(ErrorKind::Unsupported.into());
    }
    let kernel = Socket::new(Domain::from(AF_NETLINK), Type::DGRAM, Some(Protocol::from(NETLINK_SOCK_DIAG)))?;
    kernel.send(&request(local, remote))?;
    let mut reply = [0; 1024];
    let length = (&kernel).read(&mut reply)?;
    let word = |at: usize| std::array::from_fn(|byte| reply[HEADER + at + byte]);
    match u16::from_ne_bytes([reply[4], reply[5]]) {
        SOCK_DIAG_BY_FAMILY if length >= HEADER + REPLY => Ok(OwnedSocket {
            user: Uid::from_raw(u32::from_ne_bytes(word(64))),
            inode: u32::from_ne_bytes(word(68)),
            listens: reply[HEADER + 1] == TCP_LISTEN,
        }),
        NLMSG_ERROR => Err(io::Error::from_raw_os_error(-i32::from_ne_bytes(word(0)))),
        _ => Err(ErrorKind::InvalidData.into()),
    }
}

/// The kernel files a connection between mapped addresses (`::ffff:127.0.0.1`) under IPv4.
fn request(local: SocketAddr, remote: SocketAddr) -> Vec<u8> {
    let family = if local.ip().to_canonical().is_ipv4() { AF_INET } else { AF_INET6 };
    let octets = |address: SocketAddr| match address.ip().to_canonical() {
        IpAddr::V4(ip) => [&ip.octets()[..], &[0; 12]].concat(),
        IpAddr::V6(ip) => ip.octets().into(),
    };
    let (no_sequence_or_sender, any_state, no_cookie) = ([0; 8], [0xff; 4], [0xff; 8]);
    [
        &((HEADER + REQUEST) as u32).to_ne_bytes()[..],
        &SOCK_DIAG_BY_FAMILY.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &no_sequence_or_sender,
        &[family, IPPROTO_TCP, 0, 0],
        &any_state,
        &local.port().to_be_bytes(),
        &remote.port().to_be_bytes(),
        &octets(local),
        &octets(remote),
        &LOOPBACK_INTERFACE.to_ne_bytes(),
        &no_cookie,
    ]
    .concat()
}
