//! The replying side of ZeroMQ's wire format (ZMTP 3, no security mechanism).
//!
//! It is written out because the libraries either put no bound on a frame, or none on the frames of a message.

use std::io::{Error, Result};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufStream};

/// A `result` with its table of travel times takes some 60 kB.
pub const LARGEST_MESSAGE: u64 = 1 << 20;
pub const MOST_FRAMES: usize = 16;
/// A larger message is skipped so that it can be refused in words. Past this, the connection is closed.
const LARGEST_SKIPPED: u64 = 64 << 20;
/// A peer may be silent for as long as it counts, but not in the middle of a message.
const PATIENCE: Duration = Duration::from_secs(30);

/// The flags of a frame.
const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;

pub struct Request {
    /// The frames up to and including the first empty one, which the reply must repeat.
    pub envelope: Vec<Vec<u8>>,
    /// Those after it. If the message was too large, only the first few.
    pub frames: Vec<Vec<u8>>,
    pub is_too_large: bool,
}

pub struct Peer<S>(BufStream<S>);

impl<S: AsyncRead + AsyncWrite + Unpin> Peer<S> {
    pub async fn greet(stream: S) -> Result<Self> {
        let mut peer = Self(BufStream::new(stream));
        let (mut ours, mut theirs) = ([0; 64], [0; 64]);
        ours[..16].copy_from_slice(b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL");
        peer.0.write_all(&ours).await?;
        peer.0.flush().await?;
        tokio::time::timeout(PATIENCE, peer.0.read_exact(&mut theirs)).await??;
        if theirs[0] != 0xff || theirs[10] < 3 || theirs[12..32] != ours[12..32] {
            return Err(Error::other("the peer does not speak ZMTP 3 without security"));
        }
        peer.write_frame(COMMAND, b"\x05READY\x0bSocket-Type\0\0\0\x03REP").await?;
        peer.0.flush().await?;
        Ok(peer)
    }

    pub async fn receive(&mut self) -> Result<Request> {
        loop {
            let flags = self.0.read_u8().await?;
            let (mut frames, is_too_large) = tokio::time::timeout(PATIENCE, self.read_message(flags)).await??;
            if flags & COMMAND == 0 {
                let envelope = frames.drain(..frames.iter().position(Vec::is_empty).map_or(0, |at| at + 1)).collect();
                return Ok(Request { envelope, frames, is_too_large });
            }
            // A heartbeat has two bytes of lifetime, and then what its answer must repeat.
            if let Some(context) = frames.first().and_then(|own| own.strip_prefix(b"\x04PING")?.get(2..)) {
                self.write_frame(COMMAND, &[b"\x04PONG", context].concat()).await?;
                self.0.flush().await?;
            }
        }
    }

    async fn read_message(&mut self, mut flags: u8) -> Result<(Vec<Vec<u8>>, bool)> {
        let (mut frames, mut total, mut is_too_large) = (Vec::new(), 0_u64, false);
        loop {
            let size = if flags & LONG == 0 { self.0.read_u8().await?.into() } else { self.0.read_u64().await? };
            total = total.saturating_add(size).saturating_add(2);
            is_too_large |= total > LARGEST_MESSAGE || frames.len() == MOST_FRAMES;
            if total > LARGEST_SKIPPED {
                return Err(Error::other("the message is far too large"));
            } else if is_too_large {
                tokio::io::copy(&mut (&mut self.0).take(size), &mut tokio::io::sink()).await?;
            } else {
                let mut frame = vec![0; size as usize];
                self.0.read_exact(&mut frame).await?;
                frames.push(frame);
            }
            if flags & MORE == 0 {
                return Ok((frames, is_too_large));
            }
            flags = self.0.read_u8().await?;
        }
    }

    pub async fn send(&mut self, frames: &[&[u8]]) -> Result<()> {
        for (index, frame) in frames.iter().enumerate() {
            self.write_frame(if index + 1 < frames.len() { MORE } else { 0 }, frame).await?;
        }
        self.0.flush().await
    }

    async fn write_frame(&mut self, flags: u8, body: &[u8]) -> Result<()> {
        match u8::try_from(body.len()) {
            Ok(size) => self.0.write_all(&[flags, size]).await?,
            Err(_) => self.0.write_all(&[&[flags | LONG][..], &(body.len() as u64).to_be_bytes()].concat()).await?,
        }
        self.0.write_all(body).await
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn received(bytes: &[u8]) -> Result<Request> {
        let mut peer = Peer(BufStream::new(tokio::io::join(bytes, tokio::io::sink())));
        tokio::runtime::Builder::new_current_thread().enable_time().build()?.block_on(peer.receive())
    }

    #[test]
    fn the_envelope_ends_at_the_first_empty_frame() {
        let request = received(b"\x04\x07\x04PING\0\0\x01\0\x01\x01A\x01\0\0\x02{}").unwrap();
        assert_eq!((request.envelope, request.frames), (vec![vec![]], vec![b"A".to_vec(), vec![], b"{}".to_vec()]));
    }

    #[test]
    fn a_frame_is_never_held_beyond_the_limit() {
        let long = |size: u64| [&[LONG][..], &size.to_be_bytes(), &vec![b' '; size.min(2 << 20) as usize]].concat();
        assert!(received(&long(2 << 20)).is_ok_and(|request| request.is_too_large && request.frames.is_empty()));
        assert!(received(&long(u64::MAX)).is_err());
        assert!(received(&[b"\x01\x01x".repeat(1000), vec![0, 0]].concat()).is_ok_and(|request| request.is_too_large));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]
        #[test]
        fn any_bytes_give_a_bounded_request_or_an_error(bytes in prop::collection::vec(0_u8..9, 0..200)) {
            prop_assert!(received(&bytes).ok().is_none_or(|own| own.envelope.len() + own.frames.len() <= MOST_FRAMES));
        }
    }
}
