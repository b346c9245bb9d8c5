//! Tests of the wire and the relay, on loopback.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::relay::{self, Admitted, PairId};
use super::wire::{Identity, Side, Wire, WireState};
use crate::sys::stream::pump;
use crate::sys::wait::{self, locked};

const KEY: &[u8] = b"the cluster's key";
const PAIR: PairId = [7; 32];
const PATIENCE: Duration = Duration::from_secs(30);

type Address = (String, u16);

fn listen() -> (TcpListener, Address) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, ("127.0.0.1".into(), port))
}

/// A relay, with a cable in front of its port for jobs that can be tapped and pulled.
struct Bench {
    for_hosts: Address,
    for_jobs: Address,
    tapped: Arc<Mutex<Vec<u8>>>,
    connections: Arc<Mutex<Vec<TcpStream>>>,
}

impl Bench {
    fn new() -> Self {
        let (jobs, behind_cable) = listen();
        let (hosts, for_hosts) = listen();
        std::thread::spawn(move || relay::serve(jobs, hosts, KEY));

        let (cable, for_jobs) = listen();
        let bench = Self {
            for_hosts,
            for_jobs,
            tapped: Arc::default(),
            connections: Arc::default(),
        };
        let tapped = Arc::clone(&bench.tapped);
        let connections = Arc::clone(&bench.connections);
        std::thread::spawn(move || {
            for job in cable.incoming().flatten() {
                let relay = TcpStream::connect(&behind_cable).unwrap();
                for (from, to) in [(&job, &relay), (&relay, &job)] {
                    tap(
                        from.try_clone().unwrap(),
                        to.try_clone().unwrap(),
                        Arc::clone(&tapped),
                    );
                }
                locked(&connections).extend([job, relay]);
            }
        });
        bench
    }

    fn pull_cable(&self) {
        for connection in locked(&self.connections).drain(..) {
            let _ = connection.shutdown(Shutdown::Both);
        }
    }

    /// Starts one end. It dials only while `may_dial` is set.
    fn end_with(
        &self,
        identity: &Identity,
        patience: Duration,
        may_dial: Arc<AtomicBool>,
    ) -> (Wire, Receiver<UnixStream>) {
        let (address, key) = match identity.side {
            Side::Host => (self.for_hosts.clone(), KEY),
            Side::Job => (self.for_jobs.clone(), &[][..]),
        };
        let dial = move || {
            may_dial.load(Ordering::SeqCst).then_some(())?;
            Admitted::dial(&address, &PAIR, key).ok()?.await_partner()
        };
        Wire::start(identity.clone(), Arc::new(dial), patience).unwrap()
    }

    fn end(&self, identity: &Identity) -> (Wire, Receiver<UnixStream>) {
        self.end_with(identity, PATIENCE, Arc::new(true.into()))
    }

    /// Waits until jobs have dialled this many more times.
    fn await_dials(&self, times: usize) {
        let before = locked(&self.connections).len();
        assert!(wait::until(PATIENCE, || locked(&self.connections).len()
            >= before + 2 * times));
    }
}

fn tap(from: TcpStream, mut to: TcpStream, tapped: Arc<Mutex<Vec<u8>>>) {
    to.set_nodelay(true).unwrap();
    std::thread::spawn(move || {
        pump(&from, |bytes| {
            locked(&tapped).extend(bytes);
            let _ = to.write_all(bytes);
        });
        to.shutdown(Shutdown::Both)
    });
}

fn echo(incoming: Receiver<UnixStream>) {
    std::thread::spawn(move || {
        for stream in incoming {
            std::thread::spawn(move || std::io::copy(&mut &stream, &mut &stream));
        }
    });
}

fn echoed(wire: &Wire, bytes: &[u8]) -> Vec<u8> {
    let stream = wire.open().unwrap();
    let send = || {
        (&stream)
            .write_all(bytes)
            .and_then(|()| stream.shutdown(Shutdown::Write))
    };
    let mut answer = Vec::new();
    let (sent, read) = wait::both(send, || (&stream).read_to_end(&mut answer));
    sent.and(read).unwrap();
    answer
}

#[track_caller]
fn await_state(wire: &Wire, state: WireState) {
    assert!(
        wait::until(PATIENCE, || wire.state() == state),
        "{:?}",
        wire.state()
    );
}

#[test]
fn streams_lose_and_repeat_nothing_when_the_connection_keeps_breaking() {
    let bench = Bench::new();
    let (host, job) = Identity::new_pair().unwrap();
    let (host, _) = bench.end(&host);
    let (_job, incoming) = bench.end(&job);
    echo(incoming);

    let mut pulls = 0;
    std::thread::scope(|scope| {
        let transfers = [1, 3, 5].map(|step| {
            let host = &host;
            let bytes: Vec<u8> = (0..400_000_u32)
                .flat_map(|n| (n * step).to_le_bytes())
                .collect();
            scope.spawn(move || assert!(echoed(host, &bytes) == bytes))
        });
        while transfers.iter().any(|transfer| !transfer.is_finished()) {
            if locked(&bench.tapped).len() > (pulls + 1) * 2_100_000 {
                bench.pull_cable();
                pulls += 1;
            }
            std::thread::yield_now();
        }
    });
    assert!(pulls >= 3);
}

#[test]
fn a_stream_that_nobody_reads_holds_up_no_other() {
    let bench = Bench::new();
    let (host, job) = Identity::new_pair().unwrap();
    let (host, _unread) = bench.end(&host);
    let (job, incoming) = bench.end(&job);
    echo(incoming);

    let mut flood = job.open().unwrap();
    crate::sys::ipc::set_write_patience(&flood, Some(Duration::from_millis(500))).unwrap();
    await_state(&job, WireState::Up);
    assert!(
        flood.write_all(&vec![0; 16 << 20]).is_err(),
        "the flood was not held back"
    );
    assert_eq!(echoed(&host, b"through"), b"through");
}

#[test]
fn the_relay_sees_nothing_of_what_passes() {
    let bench = Bench::new();
    let (host, job) = Identity::new_pair().unwrap();
    let (host, _) = bench.end(&host);
    let (_job, incoming) = bench.end(&job);
    echo(incoming);

    let secret = b"a-build-secret".repeat(100);
    assert_eq!(echoed(&host, &secret), secret);
    let tapped = locked(&bench.tapped);
    assert!(tapped.len() > 2 * secret.len());
    assert!(!tapped.windows(14).any(|window| window == b"a-build-secret"));
}

#[test]
fn knowing_a_pairs_name_lets_nobody_join_either_end() {
    let (host, job) = Identity::new_pair().unwrap();
    let (other_host, other_job) = Identity::new_pair().unwrap();
    for (ours, impostor, partner) in [(&host, &other_job, &job), (&job, &other_host, &host)] {
        let bench = Bench::new();
        let (ours, incoming) = bench.end(ours);
        let (impostor, _) = bench.end(&impostor.trusting_as(partner));
        impostor.open().unwrap().write_all(b"let me in").unwrap();
        bench.await_dials(3);
        assert_eq!([ours.state(), impostor.state()], [WireState::Dialing; 2]);

        drop(impostor);
        let (partner, _) = bench.end(partner);
        echo(incoming);
        assert_eq!(echoed(&partner, b"hello"), b"hello");
    }
}

#[test]
fn a_second_copy_of_a_job_cannot_take_over_its_link() {
    let bench = Bench::new();
    let (host, job) = Identity::new_pair().unwrap();
    let (host, _) = bench.end(&host);
    let first_may_dial = Arc::new(AtomicBool::new(true));
    let (_first, incoming) = bench.end_with(&job, PATIENCE, Arc::clone(&first_may_dial));
    echo(incoming);
    await_state(&host, WireState::Up);

    first_may_dial.store(false, Ordering::SeqCst);
    bench.pull_cable();
    let (second, _) = bench.end(&job);
    bench.await_dials(3);
    assert!(matches!(host.state(), WireState::Cut(_)));

    drop(second);
    first_may_dial.store(true, Ordering::SeqCst);
    assert_eq!(echoed(&host, b"the first"), b"the first");
}

#[test]
fn an_end_that_closes_says_so_and_one_that_is_gone_is_given_up() {
    for says_so in [true, false] {
        let bench = Bench::new();
        let (host, job) = Identity::new_pair().unwrap();
        let may_dial = Arc::new(AtomicBool::new(true));
        let (host, _) = bench.end_with(&host, PATIENCE, Arc::clone(&may_dial));
        let patience = if says_so {
            Duration::MAX
        } else {
            Duration::from_millis(500)
        };
        let (job, _incoming) = bench.end_with(&job, patience, Arc::new(true.into()));
        await_state(&host, WireState::Up);
        await_state(&job, WireState::Up);

        let mut stream = job.open().unwrap();
        may_dial.store(false, Ordering::SeqCst);
        if says_so {
            host.close()
        } else {
            bench.pull_cable()
        }
        await_state(&job, WireState::Ended);
        assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    }
}

#[test]
fn the_relay_joins_a_job_only_with_a_host_that_has_the_key() {
    let bench = Bench::new();
    let refused = Admitted::dial(&bench.for_hosts, &PAIR, b"a guess")
        .err()
        .unwrap();
    assert!(refused.to_string().contains("refuses this cluster's key"));

    let dial_as_job = || Admitted::dial(&bench.for_jobs, &PAIR, KEY).unwrap();
    let joined = wait::both(
        || dial_as_job().await_partner(),
        || dial_as_job().await_partner(),
    );
    assert!(joined.0.is_none() && joined.1.is_none());
}

#[test]
fn one_address_cannot_use_up_the_relay() {
    let bench = Bench::new();
    let dial = |number| Admitted::dial(&bench.for_jobs, &[number; 32], &[]).ok();
    let hosts: Vec<_> = (100..200)
        .map(|number| Admitted::dial(&bench.for_hosts, &[number; 32], KEY).unwrap())
        .collect();
    let jobs: Vec<_> = (0..100).map_while(dial).collect();
    assert_eq!((hosts.len(), jobs.len()), (100, 32));

    drop(jobs);
    assert!(wait::until(PATIENCE, || dial(0).is_some()));
}
