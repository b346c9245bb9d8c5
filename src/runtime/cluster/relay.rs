//! Implements the relay, and dialling it. The relay joins a job's connection with that of the host
//! which names the same pair, and can read nothing of what then passes.
//!
//! Hosts and jobs have a port each, and only hosts' is published. A host must show that it has the
//! cluster's key, or anyone on the network could be a job's way out.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{self, IpAddr, Ipv4Addr, ToSocketAddrs};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use aws_lc_rs::{hmac, rand};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use super::wire::Side;
use crate::adapters::runner::swarm::relay::{HOST_PORT, JOB_PORT};
use crate::error::{Error, Kind, Result};
use crate::sys::wait::locked;

/// One relay serves every version of crew, so this changes only if the exchange must.
const GREETING: [u8; 12] = *b"crew relay 1";
const ADMITTED: u8 = b'a';
const REFUSED: u8 = b'r';
const JOINED: u8 = b'j';

const GREETING_PATIENCE: Duration = Duration::from_secs(3);

/// How long a caller waits for its partner before it dials again. The relay waits twice as long.
const PARTNER_PATIENCE: Duration = Duration::from_secs(4);

/// Both ends send a heartbeat much more often than this.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);

/// The connections that one address may have, not counting those that have shown the key.
const MOST_PER_ADDRESS: usize = 32;

/// The random name by which a job and its host find each other.
pub type PairId = [u8; 32];

struct Relay {
    key: hmac::Key,
    waiting: Mutex<HashMap<(Side, PairId), oneshot::Sender<Caller>>>,
    connections: Mutex<HashMap<IpAddr, usize>>,
}

/// A connection, with its share of what its address may have.
type Caller = (TcpStream, Option<AddressShare>);

struct AddressShare(Arc<Relay>, IpAddr);

/// Does the work of `crew cluster-relay`, for ever.
pub fn run(key_file: &Path) -> Result<i32> {
    let most = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: most,
            maximum: most,
        },
    );

    let listen = |port| net::TcpListener::bind((Ipv4Addr::UNSPECIFIED, port));
    serve(
        listen(JOB_PORT)?,
        listen(HOST_PORT)?,
        &std::fs::read(key_file)?,
    )
    .map(|()| 0)
}

pub(super) fn serve(jobs: net::TcpListener, hosts: net::TcpListener, key: &[u8]) -> Result<()> {
    let relay = Arc::new(Relay {
        key: hmac::Key::new(hmac::HMAC_SHA256, key),
        waiting: Mutex::default(),
        connections: Mutex::default(),
    });

    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let both = async {
        tokio::try_join!(
            relay.accept(jobs, Side::Job),
            relay.accept(hosts, Side::Host)
        )
    };
    runtime.block_on(both).map(drop)
}

impl Relay {
    async fn accept(self: &Arc<Self>, listener: net::TcpListener, side: Side) -> Result<()> {
        listener.set_nonblocking(true)?;
        let listener = TcpListener::from_std(listener)?;
        loop {
            let Ok((stream, from)) = listener.accept().await else {
                sleep(Duration::from_millis(50)).await;
                continue;
            };
            if let Some(share) = AddressShare::take(self, from.ip()) {
                tokio::spawn(Arc::clone(self).attend(stream, side, share));
            }
        }
    }

    async fn attend(self: Arc<Self>, mut stream: TcpStream, side: Side, share: AddressShare) {
        let Ok(Ok(pair)) = timeout(GREETING_PATIENCE, self.admit(&mut stream, side)).await else {
            return;
        };
        let share = (side == Side::Job).then_some(share);

        let mut caller = (stream, share);
        if let Some(partner) = locked(&self.waiting).remove(&(side.other(), pair)) {
            let Err(returned) = partner.send(caller) else {
                return;
            };
            caller = returned;
        }

        let (sender, arrival) = oneshot::channel();
        locked(&self.waiting).insert((side, pair), sender);
        // A caller sends nothing until it is joined, so a read ends only if it has gone.
        let partner = tokio::select! {
            partner = arrival => partner.ok(),
            _ = caller.0.read_u8() => None,
            () = sleep(2 * PARTNER_PATIENCE) => None,
        };

        match partner {
            Some((partner, _share)) => _ = join(caller.0, partner).await,
            None => locked(&self.waiting).retain(|_, sender| !sender.is_closed()),
        }
    }

    /// Greets a caller, and returns the pair that it names.
    async fn admit(&self, stream: &mut TcpStream, side: Side) -> Result<PairId> {
        let mut challenge = [0; 32];
        rand::fill(&mut challenge)?;
        stream.set_nodelay(true)?;
        stream
            .write_all(&[&GREETING[..], &challenge].concat())
            .await?;

        let mut pair = PairId::default();
        let mut proof = [0; 32];
        stream.read_exact(&mut pair).await?;
        stream.read_exact(&mut proof).await?;

        let signed = [challenge, pair].concat();
        if side == Side::Host && hmac::verify(&self.key, &signed, &proof).is_err() {
            stream.write_u8(REFUSED).await?;
            return Err(Error::new("the key is wrong"));
        }
        stream.write_u8(ADMITTED).await?;
        Ok(pair)
    }
}

async fn join(mut left: TcpStream, mut right: TcpStream) -> io::Result<()> {
    left.write_u8(JOINED).await?;
    right.write_u8(JOINED).await?;

    let (from_left, to_left) = left.split();
    let (from_right, to_right) = right.split();
    tokio::select! {
        ended = copy(from_left, to_right) => ended,
        ended = copy(from_right, to_left) => ended,
    }
}

async fn copy(mut from: impl AsyncRead + Unpin, mut to: impl AsyncWrite + Unpin) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 15];
    while let read @ 1.. = timeout(LONGEST_SILENCE, from.read(&mut buffer)).await?? {
        timeout(LONGEST_SILENCE, to.write_all(&buffer[..read])).await??;
    }
    Ok(())
}

impl AddressShare {
    fn take(relay: &Arc<Relay>, address: IpAddr) -> Option<Self> {
        let mut connections = locked(&relay.connections);
        let count = connections.entry(address).or_default();
        (*count < MOST_PER_ADDRESS).then(|| {
            *count += 1;
            Self(Arc::clone(relay), address)
        })
    }
}

impl Drop for AddressShare {
    fn drop(&mut self) {
        let mut connections = locked(&self.0.connections);
        match connections.get_mut(&self.1) {
            Some(count @ 2..) => *count -= 1,
            _ => _ = connections.remove(&self.1),
        }
    }
}

/// A connection that the relay has admitted.
pub(super) struct Admitted(net::TcpStream);

impl Admitted {
    /// Dials the relay as one of `pair`. A job has no key, and gives an empty one.
    pub fn dial((host, port): &(String, u16), pair: &PairId, key: &[u8]) -> Result<Self> {
        let dial = || {
            let mut result = Err(Error::new("it has no address"));
            for address in (host.as_str(), *port).to_socket_addrs()? {
                result = result.or_else(|_| Self::dial_address(address, pair, key));
            }
            result
        };
        dial().map_err(|error| {
            let error = error.within(format!("cannot reach the relay at {host}:{port}"));
            error.with_kind(Kind::Unavailable)
        })
    }

    fn dial_address(address: net::SocketAddr, pair: &PairId, key: &[u8]) -> Result<Self> {
        let mut stream = net::TcpStream::connect_timeout(&address, GREETING_PATIENCE)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(GREETING_PATIENCE))?;

        let mut greeting = [0; GREETING.len()];
        stream.read_exact(&mut greeting)?;
        if greeting != GREETING {
            return Err(Error::new("what answers there is no relay of this version"));
        }

        let mut challenge = [0; 32];
        stream.read_exact(&mut challenge)?;
        let key = hmac::Key::new(hmac::HMAC_SHA256, key);
        let proof = hmac::sign(&key, &[challenge, *pair].concat());
        stream.write_all(&[pair, proof.as_ref()].concat())?;

        let mut answer = [0];
        stream.read_exact(&mut answer)?;
        if answer != [ADMITTED] {
            return Err(Error::new("it refuses this cluster's key"));
        }
        Ok(Self(stream))
    }

    /// Returns the connection once the partner is at its other end, unless that takes too long.
    pub fn await_partner(mut self) -> Option<net::TcpStream> {
        let mut answer = [0];
        self.0.set_read_timeout(Some(PARTNER_PATIENCE)).ok()?;
        self.0.read_exact(&mut answer).ok()?;
        (answer == [JOINED]).then_some(self.0)
    }
}
