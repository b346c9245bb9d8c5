//! Carries one stream of bytes each way across any number of connections, with nothing lost or
//! repeated. Each end keeps what it has sent until the other has passed it on.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::error::{Error, Result};

/// The most that is under way in one direction, which bounds each end's memory.
const WINDOW: usize = 1 << 20;
const LARGEST_FRAME: usize = 16_000;

const HEARTBEAT: Duration = Duration::from_millis(1500);
pub const LONGEST_SILENCE: Duration = Duration::from_secs(6);

/// Followed by a length and that many bytes.
const DATA: u8 = 0;
/// Followed by the number of bytes that have been passed on in all. It is the heartbeat too.
const PASSED_ON: u8 = 1;
/// The sender has left for good.
const END: u8 = 2;

/// One end. Its futures all run on one thread.
pub struct ResumableStream {
    /// Tells this process from another with the same keys, which has not had the earlier bytes.
    id: u128,
    buffers: RefCell<Buffers>,
    changed: Notify,
}

#[derive(Default)]
struct Buffers {
    partner: Option<u128>,
    /// What the partner has yet to pass on, which starts at the byte `confirmed`.
    outgoing: VecDeque<u8>,
    confirmed: u64,
    /// How much of `outgoing` the present connection has carried.
    sent: usize,
    /// What this end has yet to pass on, which starts at the byte `passed_on`.
    incoming: VecDeque<u8>,
    passed_on: u64,
    /// The last `passed_on` that the partner was told.
    announced: u64,
    is_closed: bool,
}

impl ResumableStream {
    pub fn new() -> Self {
        Self {
            id: uuid::Uuid::new_v4().as_u128(),
            buffers: RefCell::default(),
            changed: Notify::new(),
        }
    }

    pub fn has_connected(&self) -> bool {
        self.buffers.borrow().partner.is_some()
    }

    fn change<T>(&self, edit: impl FnOnce(&mut Buffers) -> T) -> T {
        let result = edit(&mut self.buffers.borrow_mut());
        self.changed.notify_waiters();
        result
    }

    async fn until(&self, condition: impl Fn(&Buffers) -> bool) {
        while !condition(&self.buffers.borrow()) {
            self.changed.notified().await;
        }
    }

    /// Waits until the user of the stream has closed it.
    pub async fn closed(&self) {
        self.until(|buffers| buffers.is_closed).await;
    }

    /// Has the stream end after what it holds now.
    pub fn close(&self) {
        self.change(|buffers| buffers.is_closed = true);
    }

    /// Takes what is to be sent from `user`, until that ends.
    pub async fn take_from(&self, mut user: impl AsyncRead + Unpin) {
        let mut chunk = vec![0; LARGEST_FRAME];
        while let Ok(read @ 1..) = user.read(&mut chunk).await {
            self.until(|buffers| buffers.outgoing.len() + read <= WINDOW)
                .await;
            self.change(|buffers| buffers.outgoing.extend(&chunk[..read]));
        }
    }

    /// Passes what arrives on to `user`, until that ends.
    pub async fn give_to(&self, mut user: impl AsyncWrite + Unpin) {
        loop {
            self.until(|buffers| !buffers.incoming.is_empty()).await;
            let chunk = slice(&self.buffers.borrow().incoming, 0).to_vec();
            if user.write_all(&chunk).await.is_err() {
                return;
            }
            self.change(|buffers| {
                buffers.incoming.drain(..chunk.len());
                buffers.passed_on += chunk.len() as u64;
            });
        }
    }

    /// Agrees with the partner on a new connection where to go on.
    pub async fn resume(
        &self,
        connection: &mut (impl AsyncRead + AsyncWrite + Unpin),
    ) -> Result<()> {
        let received = self.change(|buffers| buffers.passed_on + buffers.incoming.len() as u64);
        connection
            .write_all(&[&self.id.to_be_bytes()[..], &received.to_be_bytes()].concat())
            .await?;
        connection.flush().await?;

        let partner = connection.read_u128().await?;
        let has_received = connection.read_u64().await?;
        self.change(|buffers| {
            if *buffers.partner.get_or_insert(partner) != partner {
                return Err(Error::new("another process has taken the partner's place"));
            }
            buffers.sent = buffers.offset_of(has_received, buffers.outgoing.len())?;
            Ok(())
        })
    }

    /// Uses a connection until it fails, or until either end has left for good.
    pub async fn carry(&self, connection: impl AsyncRead + AsyncWrite) -> Result<()> {
        let (reader, writer) = tokio::io::split(connection);
        tokio::select! {
            biased;
            ended = self.receive(reader) => ended,
            ended = self.send(writer) => ended,
        }
    }

    async fn send(&self, mut connection: impl AsyncWrite + Unpin) -> Result<()> {
        let has_news = |buffers: &Buffers| {
            let unannounced = buffers.passed_on - buffers.announced;
            buffers.sent < buffers.outgoing.len()
                || unannounced >= WINDOW as u64 / 8
                || buffers.is_closed
        };

        loop {
            let (frames, is_last) = self.change(Buffers::next_frames);
            connection.write_all(&frames).await?;
            connection.flush().await?;
            if is_last {
                return Ok(());
            }
            let _ = timeout(HEARTBEAT, self.until(has_news)).await;
        }
    }

    async fn receive(&self, mut connection: impl AsyncRead + Unpin) -> Result<()> {
        while timeout(LONGEST_SILENCE, self.receive_frame(&mut connection)).await?? {}
        Ok(())
    }

    /// Returns whether more will come.
    async fn receive_frame(&self, connection: &mut (impl AsyncRead + Unpin)) -> Result<bool> {
        match connection.read_u8().await? {
            DATA => {
                let mut data = vec![0; connection.read_u16().await?.into()];
                connection.read_exact(&mut data).await?;
                if self.buffers.borrow().incoming.len() + data.len() > WINDOW {
                    return Err(Error::new("the partner has sent more than it may"));
                }
                self.change(|buffers| buffers.incoming.extend(data));
            }
            PASSED_ON => {
                let total = connection.read_u64().await?;
                self.change(|buffers| buffers.confirm(total))?;
            }
            END => return Ok(false),
            _ => return Err(Error::new("the partner has sent an unknown frame")),
        }
        Ok(true)
    }
}

impl Buffers {
    /// Returns where the stream's byte `position` is in `outgoing`, which must be within `most`.
    fn offset_of(&self, position: u64, most: usize) -> Result<usize> {
        let offset = position
            .checked_sub(self.confirmed)
            .filter(|&it| it <= most as u64);
        offset
            .map(|it| it as usize)
            .ok_or_else(|| Error::new("the partner has lost count"))
    }

    fn confirm(&mut self, total: u64) -> Result<()> {
        let count = self.offset_of(total, self.sent)?;
        self.outgoing.drain(..count);
        self.sent -= count;
        self.confirmed = total;
        Ok(())
    }

    /// Returns what to send now, and whether that ends the stream.
    fn next_frames(&mut self) -> (Vec<u8>, bool) {
        let mut frames = vec![PASSED_ON];
        frames.extend(self.passed_on.to_be_bytes());
        self.announced = self.passed_on;

        let data = slice(&self.outgoing, self.sent);
        if !data.is_empty() {
            frames.push(DATA);
            frames.extend((data.len() as u16).to_be_bytes());
            frames.extend_from_slice(data);
            self.sent += data.len();
        }

        let is_last = self.is_closed && self.sent == self.outgoing.len();
        frames.extend(is_last.then_some(END));
        (frames, is_last)
    }
}

/// The bytes from `start` on that lie together in memory, up to a frame's worth.
fn slice(bytes: &VecDeque<u8>, start: usize) -> &[u8] {
    let (front, back) = bytes.as_slices();
    let rest = if start < front.len() {
        &front[start..]
    } else {
        &back[start - front.len()..]
    };
    &rest[..rest.len().min(LARGEST_FRAME)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partner_that_breaks_the_rules_is_dropped() {
        let flood = [&[DATA, 0xff, 0xff][..], &[0; 0xffff]].concat().repeat(17);
        let false_count = [&[PASSED_ON][..], &u64::MAX.to_be_bytes()].concat();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build()
            .unwrap();

        for (frames, why) in [
            (flood, "more than it may"),
            (false_count, "lost count"),
            (vec![9], "unknown"),
        ] {
            let stream = ResumableStream::new();
            let error = runtime
                .block_on(stream.receive(frames.as_slice()))
                .unwrap_err();
            assert!(error.to_string().contains(why), "{error}");
            assert!(stream.buffers.borrow().incoming.len() <= WINDOW);
        }
    }
}
