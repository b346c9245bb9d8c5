//! Gets a job placed, linked and given its files. It waits for as long as the cluster has no room
//! or is out of reach, and tries again if a node is lost on the way.

use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use super::handover;
use super::owner::Owner;
use super::rounds::Rounds;
use super::route::RelayRoute;
use crate::adapters::runner::swarm::bundle::BinaryBundle;
use crate::adapters::runner::swarm::job::{JobState, SwarmJob};
use crate::adapters::runner::swarm::{Cluster, LinkSpec, nodes, relay};
use crate::error::{Error, Kind, Result};
use crate::model::run::Placement;
use crate::runtime::cluster::messages::JobKey;
use crate::runtime::cluster::relay::PairId;
use crate::runtime::cluster::wire::{Identity, Wire, WireState};
use crate::sys::paths::{RunDir, StateDir};
use crate::sys::{files, wait};

const MOST_ATTEMPTS: usize = 3;
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// How long a job that runs may take to dial. It first waits up to a minute for crew's binary.
const DIAL_PATIENCE: Duration = Duration::from_secs(90);

/// A job outlives its host by this many times `cluster.lostAfterMilliseconds`, so that it is still
/// there after a laptop's lid was closed for a walk down the corridor.
const JOB_PATIENCE_FACTOR: u32 = 10;

/// A job that is ready for its first process. The wire is closed before the job is removed.
pub struct PlacedJob {
    pub rounds: Arc<Rounds>,
    pub job: SwarmJob,
    pub node: String,
}

/// Returns the job, with the streams that it opens.
pub fn place(
    spec: &LinkSpec,
    files: &RunDir,
    owner: &Arc<Owner>,
) -> Result<(PlacedJob, Receiver<UnixStream>)> {
    let placer = Placer {
        spec,
        files,
        owner,
        cluster: Cluster::new(&spec.settings).pinned(),
        state: StateDir::at(spec.state.clone()),
        bundle: BinaryBundle::of_this_program()?,
    };
    files::write_program(&files.crew(), &placer.bundle.script())?;

    for _ in 1..MOST_ATTEMPTS {
        match placer.attempt() {
            Err(error) if error.kind() == Kind::Unavailable => {
                owner.warn(&error.within("trying another job"))
            }
            placed => return placed,
        }
    }
    placer.attempt()
}

struct Placer<'a> {
    spec: &'a LinkSpec,
    files: &'a RunDir,
    owner: &'a Arc<Owner>,
    cluster: Cluster,
    state: StateDir,
    bundle: BinaryBundle,
}

impl Placer<'_> {
    fn attempt(&self) -> Result<(PlacedJob, Receiver<UnixStream>)> {
        let lost_after = self.spec.settings.lost_after;
        let (ours, theirs) = Identity::new_pair()?;
        let mut pair = PairId::default();
        aws_lc_rs::rand::fill(&mut pair)?;
        let key = serde_json::to_vec(&JobKey {
            identity: theirs,
            pair,
            relay: (relay::name(&self.cluster), relay::JOB_PORT),
            patience: lost_after * JOB_PATIENCE_FACTOR,
        })?;

        let (route, job) = self.through_outages(|| {
            let route = RelayRoute::find(&self.cluster)?;
            self.bundle.install(&self.cluster, &self.state)?;
            let run = &self.spec.run.id;
            Ok((
                route,
                SwarmJob::create(&self.cluster, &self.state, run, &self.bundle, key.clone())?,
            ))
        })?;

        let (wire, incoming) = Wire::start(ours, Arc::new(move || route.dial(&pair)), lost_after)?;
        self.await_link(&job, &wire)?;

        let rounds = Rounds::new(wire, self.spec, self.files, self.owner);
        let node = self.hand_over(&rounds)?;
        Ok((PlacedJob { rounds, job, node }, incoming))
    }

    fn check_wanted(&self) -> Result<()> {
        if self.owner.has_left() {
            return Err(Error::of(
                Kind::Cancelled,
                "the sandbox is no longer wanted",
            ));
        }
        Ok(())
    }

    fn tell_waiting(&self, reason: String) {
        self.owner.tell_placement(Placement::Waiting { reason });
    }

    /// Repeats `work` for as long as the manager or the relay is away.
    fn through_outages<T>(&self, work: impl Fn() -> Result<T>) -> Result<T> {
        let mut has_failed_before = false;
        loop {
            self.check_wanted()?;
            let error = match work() {
                Err(error) => self.cluster.require_manager().err().unwrap_or(error),
                done => return done,
            };

            if error.kind() == Kind::Unavailable {
                self.tell_waiting(error.to_line());
                self.owner.pause(LONGEST_PAUSE / 2);
            } else if std::mem::replace(&mut has_failed_before, true) {
                // The first time, the manager may have come back just before it was asked.
                return Err(error);
            }
        }
    }

    /// Waits for the job to dial. Swarm is asked only in order to say why it has not.
    fn await_link(&self, job: &SwarmJob, wire: &Wire) -> Result<()> {
        let mut pause = Duration::from_millis(1500);
        let mut running_for = Duration::ZERO;
        while !wait::until(pause, || {
            wire.state() != WireState::Dialing || self.owner.has_left()
        }) {
            match job.state() {
                Ok(JobState::Ended(error)) => return Err(error),
                Ok(JobState::Unplaced(None)) => {}
                Ok(JobState::Unplaced(Some(reason))) => self.tell_waiting(reason),
                Ok(JobState::Preparing(node)) => self.note_starting(node, pause)?,
                Ok(JobState::Running(node)) if running_for > DIAL_PATIENCE => {
                    let error = Error::of(
                        Kind::Unavailable,
                        format!("its job on {node} does not reach the relay"),
                    );
                    return Err(
                        error.hint("open UDP 4789, and TCP and UDP 7946, between the nodes")
                    );
                }
                Ok(JobState::Running(node)) => {
                    running_for += pause;
                    self.note_starting(node, pause)?;
                }
                Err(error) => self.tell_waiting(error.to_line()),
            }
            pause = (pause + pause / 2).min(LONGEST_PAUSE);
        }
        self.check_wanted()
    }

    /// A task whose node has died stays in whatever state it had, so after a while the node is
    /// looked at too.
    fn note_starting(&self, node: String, pause: Duration) -> Result<()> {
        let is_down = |it: &nodes::Node| it.name == node && it.obstacle.is_some();
        if pause == LONGEST_PAUSE
            && nodes::list(&self.cluster).is_ok_and(|all| all.iter().any(is_down))
        {
            return Err(Error::of(Kind::Unavailable, format!("{node} has gone")));
        }
        self.owner.tell_placement(Placement::Starting { node });
        Ok(())
    }

    /// Gives the job its files, which may take long, unless the owner leaves first.
    fn hand_over(&self, rounds: &Rounds) -> Result<String> {
        let handed = std::thread::scope(|scope| {
            let work = scope.spawn(|| handover::hand_over(rounds, self.spec, self.bundle.argv()));
            wait::until(Duration::MAX, || {
                work.is_finished() || self.owner.has_left()
            });
            if !work.is_finished() {
                rounds.wire.close();
            }
            wait::joined(work)
        });

        self.check_wanted()?;
        match rounds.wire.state() {
            WireState::Ended => Err(Error::of(
                Kind::Unavailable,
                "its job was lost as it started",
            )),
            _ => handed,
        }
    }
}
