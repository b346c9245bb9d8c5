//! Connects a host and its job with any number of streams, which outlive a broken connection.
//!
//! From the bottom up: TCP through the relay, [`tls`], a [`session`] that resumes, and yamux. All of
//! that runs on one thread, and the rest of the program sees each stream as a blocking socket.

mod session;
mod tls;

use std::future::poll_fn;
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::io::DuplexStream;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::{sleep, timeout};
use tokio_util::compat::{FuturesAsyncReadCompatExt, TokioAsyncReadCompatExt};

use self::session::{LONGEST_SILENCE, ResumableStream};
pub use self::tls::Identity;
use crate::error::{Error, Kind, Result};
use crate::sys::wait::{self, locked};

/// yamux gives each stream a window of 256 KiB, so this bounds what a partner can make us hold.
const MOST_STREAMS: usize = 1024;

/// A stream that the partner opens while this many wait to be taken is dropped.
const MOST_UNTAKEN: usize = 256;

const DIAL_PAUSE: Duration = Duration::from_millis(250);
const CLOSE_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Side {
    Host,
    Job,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WireState {
    /// The partner has not been reached yet.
    Dialing,
    Up,
    /// There has been no connection since this moment.
    Cut(Instant),
    /// Either end has closed the wire, or it was cut for too long.
    Ended,
}

/// Returns a connection that has the partner at its other end, if one can be had now.
pub type Dial = Arc<dyn Fn() -> Option<TcpStream> + Send + Sync>;

/// One end. When it has ended, every stream is closed.
pub struct Wire {
    /// `None` asks for the end.
    opens: UnboundedSender<Option<UnixStream>>,
    state: Arc<Mutex<WireState>>,
}

impl Side {
    pub fn other(self) -> Self {
        match self {
            Self::Host => Self::Job,
            Self::Job => Self::Host,
        }
    }
}

impl WireState {
    /// Whether the wire has ended, or has been cut for longer than `patience`.
    pub fn is_out_of_reach(self, patience: Duration) -> bool {
        match self {
            Self::Cut(since) => since.elapsed() > patience,
            state => state == Self::Ended,
        }
    }
}

impl Wire {
    /// Starts to dial, and returns the wire with the streams that the partner opens. Once it has
    /// been up, it ends if it is cut for longer than `patience`.
    pub fn start(
        identity: Identity,
        dial: Dial,
        patience: Duration,
    ) -> Result<(Self, Receiver<UnixStream>)> {
        let (opens, to_open) = unbounded_channel();
        let (opened, incoming) = mpsc::sync_channel(MOST_UNTAKEN);
        let state = Arc::new(Mutex::new(WireState::Dialing));
        let connector = Connector {
            identity,
            dial,
            patience,
            state: Arc::clone(&state),
        };

        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        std::thread::Builder::new().spawn(move || {
            runtime.block_on(connector.run(to_open, opened));
            *locked(&connector.state) = WireState::Ended;
            runtime.shutdown_background();
        })?;
        Ok((Self { opens, state }, incoming))
    }

    pub fn state(&self) -> WireState {
        *locked(&self.state)
    }

    /// Opens a stream. What is written to it while the wire is cut arrives later.
    pub fn open(&self) -> Result<UnixStream> {
        let (ours, the_wires) = UnixStream::pair()?;
        let sent = self.opens.send(Some(the_wires));
        sent.map_err(|_| Error::of(Kind::Unavailable, "the link has ended"))?;
        Ok(ours)
    }

    /// Tells the partner, if it can be reached, that this end has left for good.
    pub fn close(&self) {
        let _ = self.opens.send(None);
        wait::until(2 * CLOSE_PATIENCE, || self.state() == WireState::Ended);
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        self.close();
    }
}

struct Connector {
    identity: Identity,
    dial: Dial,
    patience: Duration,
    state: Arc<Mutex<WireState>>,
}

impl Connector {
    async fn run(
        &self,
        to_open: UnboundedReceiver<Option<UnixStream>>,
        opened: SyncSender<UnixStream>,
    ) {
        let stream = ResumableStream::new();
        let (above, below) = tokio::io::duplex(1 << 16);
        let (from_above, to_above) = tokio::io::split(below);

        let streams = async {
            tokio::select! {
                () = multiplex(above, self.identity.side, to_open, opened) => {}
                () = stream.take_from(from_above) => {}
                () = stream.give_to(to_above) => {}
            }
            stream.close();
            sleep(CLOSE_PATIENCE).await;
        };
        tokio::select! {
            () = streams => {}
            () = self.stay_connected(&stream) => {}
        }
    }

    async fn stay_connected(&self, stream: &ResumableStream) {
        loop {
            let connection = tokio::select! {
                connection = self.connect(stream) => connection,
                () = stream.closed() => return,
                () = sleep_while_awake(self.patience), if stream.has_connected() => return,
            };

            *locked(&self.state) = WireState::Up;
            if stream.carry(connection).await.is_ok() {
                return;
            }
            *locked(&self.state) = WireState::Cut(Instant::now());
            sleep(DIAL_PAUSE).await;
        }
    }

    async fn connect(
        &self,
        stream: &ResumableStream,
    ) -> tokio_rustls::TlsStream<tokio::net::TcpStream> {
        let greet = async |joined: TcpStream| -> Result<_> {
            joined.set_nonblocking(true)?;
            let mut connection = self.identity.secure(joined.try_into()?).await?;
            stream.resume(&mut connection).await?;
            Ok(connection)
        };

        loop {
            let dial = Arc::clone(&self.dial);
            if let Ok(Some(joined)) = tokio::task::spawn_blocking(move || dial()).await
                && let Ok(Ok(connection)) = timeout(LONGEST_SILENCE, greet(joined)).await
            {
                return connection;
            }
            sleep(DIAL_PAUSE).await;
        }
    }
}

/// Sleeps in steps, so that a time for which this process was suspended counts as one step.
async fn sleep_while_awake(time: Duration) {
    const STEP: Duration = Duration::from_millis(250);
    for _ in 0..time.as_millis() / STEP.as_millis() {
        sleep(STEP).await;
    }
}

/// Runs yamux over `carrier`, until that fails or the wire is closed.
async fn multiplex(
    carrier: DuplexStream,
    side: Side,
    mut to_open: UnboundedReceiver<Option<UnixStream>>,
    opened: SyncSender<UnixStream>,
) {
    let mut config = yamux::Config::default();
    config.set_max_num_streams(MOST_STREAMS);
    config.set_max_connection_receive_window(Some(MOST_STREAMS * yamux::DEFAULT_CREDIT as usize));
    let mode = if side == Side::Host {
        yamux::Mode::Server
    } else {
        yamux::Mode::Client
    };
    let mut connection = yamux::Connection::new(carrier.compat(), config, mode);

    let mut unopened = std::collections::VecDeque::new();
    poll_fn(|context| {
        while let Poll::Ready(request) = to_open.poll_recv(context) {
            let Some(Some(socket)) = request else {
                return Poll::Ready(());
            };
            unopened.push_back(socket);
        }

        while !unopened.is_empty()
            && let Poll::Ready(stream) = connection.poll_new_outbound(context)
        {
            let (Ok(stream), Some(socket)) = (stream, unopened.pop_front()) else {
                return Poll::Ready(());
            };
            tokio::spawn(bridge(stream, socket));
        }

        while let Poll::Ready(stream) = connection.poll_next_inbound(context) {
            let Some(Ok(stream)) = stream else {
                return Poll::Ready(());
            };
            if let Ok((ours, theirs)) = UnixStream::pair()
                && opened.try_send(theirs).is_ok()
            {
                tokio::spawn(bridge(stream, ours));
            }
        }
        Poll::Pending
    })
    .await;
}

async fn bridge(stream: yamux::Stream, socket: UnixStream) -> std::io::Result<()> {
    const BUFFER: usize = 1 << 14;
    socket.set_nonblocking(true)?;
    let mut socket = tokio::net::UnixStream::from_std(socket)?;
    let mut stream = stream.compat();
    tokio::io::copy_bidirectional_with_sizes(&mut stream, &mut socket, BUFFER, BUFFER)
        .await
        .map(drop)
}
