//! Makes the rounds in which the host and its job exchange their changes: first the host's go to
//! the job, then the job's come back. One round is made at a time.

use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use super::owner::Owner;
use super::tree::{FetchedBatch, HostTree};
use crate::adapters::runner::swarm::LinkSpec;
use crate::adapters::runner::swarm::layout::TreeKind;
use crate::error::{Context, Error, Kind, Result};
use crate::runtime::cluster::messages::{
    HostRequest, LARGEST_FROM_JOB, REPLACED_FILES, no_answer, receive_answer,
};
use crate::runtime::cluster::wire::{Wire, WireState};
use crate::runtime::link::remote_files::RemoteFiles;
use crate::sys::ipc;
use crate::sys::paths::RunDir;
use crate::sys::wait::{self, locked};

/// The most work that a lost node takes with it, apart from the time that a round takes.
const LONGEST_INTERVAL: Duration = Duration::from_secs(10);

/// However often a job asks for a round.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

/// The longest that an agent is kept waiting for having caused a slow round.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// How long a job may take to answer, beyond the time for which it may be cut off.
const ANSWER_PATIENCE: Duration = Duration::from_secs(120);

/// How long someone who wants the job's files now waits while the wire is cut.
const CUT_PATIENCE: Duration = Duration::from_secs(5);

pub struct Rounds {
    pub wire: Wire,
    pub files: RunDir,
    pub owner: Arc<Owner>,
    trees: Mutex<Vec<HostTree>>,
    patience: Duration,
    is_wanted: AtomicBool,
    /// When the host next does something at the agent's word.
    agents_turn: Mutex<Instant>,
    /// Set if what the setup hook installs could not be installed again without a person.
    keeps_installed: bool,
    has_run_hook: AtomicBool,
}

impl Rounds {
    pub fn new(wire: Wire, spec: &LinkSpec, files: &RunDir, owner: &Arc<Owner>) -> Arc<Self> {
        let numbered = spec.trees.iter().enumerate();
        let trees = numbered.map(|(number, tree)| HostTree::new(number, tree));
        Arc::new(Self {
            wire,
            files: files.clone(),
            owner: Arc::clone(owner),
            trees: Mutex::new(trees.collect()),
            patience: spec.settings.lost_after + ANSWER_PATIENCE,
            is_wanted: AtomicBool::new(false),
            agents_turn: Mutex::new(Instant::now()),
            keeps_installed: spec.hook_has_secrets,
            has_run_hook: AtomicBool::new(false),
        })
    }

    pub fn note_hook(&self) {
        self.has_run_hook.store(true, Ordering::SeqCst);
    }

    pub fn trees(&self) -> MutexGuard<'_, Vec<HostTree>> {
        locked(&self.trees)
    }

    /// Opens a stream with a request.
    pub fn ask(&self, request: &HostRequest) -> Result<UnixStream> {
        let lost = |_| Error::of(Kind::Unavailable, "its job was lost");
        let stream = self.wire.open().map_err(lost)?;
        ipc::set_read_patience(&stream, Some(self.patience))?;
        ipc::set_write_patience(&stream, Some(self.patience))?;
        ipc::send(&stream, request).map_err(no_answer)?;
        Ok(stream)
    }

    /// In the background, makes a round every so often and whenever one is wanted.
    pub fn keep_making(self: &Arc<Self>, lost_after: Duration) {
        let interval = LONGEST_INTERVAL.min(lost_after / 6);
        let rounds = Arc::clone(self);
        std::thread::spawn(move || {
            while rounds.wire.state() != WireState::Ended {
                for _ in 0..interval.as_millis() / SHORTEST_INTERVAL.as_millis() {
                    std::thread::sleep(SHORTEST_INTERVAL);
                    if rounds.is_wanted.swap(false, Ordering::SeqCst) {
                        break;
                    }
                }
                rounds.make_or_warn();
            }
        });
    }

    pub fn want_one(&self) {
        self.is_wanted.store(true, Ordering::SeqCst);
    }

    pub fn make_or_warn(&self) {
        self.warn_of(self.make(TreeKind::returns));
    }

    /// Makes the first half of a round.
    pub fn push_or_warn(&self) {
        self.warn_of(self.push_changes(&mut self.trees()));
    }

    /// Does `work` that an agent has caused, with a pause since the last, so that no agent can keep
    /// the host scanning.
    pub fn at_agents_pace(&self, work: impl FnOnce(&Self)) {
        let mut turn = locked(&self.agents_turn);
        std::thread::sleep(turn.saturating_duration_since(Instant::now()));

        let start = Instant::now();
        work(self);
        *turn = Instant::now() + start.elapsed().clamp(SHORTEST_INTERVAL, LONGEST_PAUSE);
    }

    /// That the job is out of reach is told in another way.
    fn warn_of(&self, result: Result<()>) {
        if let Err(error) = result
            && self.wire.state() == WireState::Up
        {
            self.owner.warn(&error);
        }
    }

    /// Makes a round for someone who is about to read the run's work, and does not keep them
    /// waiting for a job that is cut off.
    pub fn bring_back_now(self: &Arc<Self>) -> Result<()> {
        let is_cut_off = || self.wire.state().is_out_of_reach(CUT_PATIENCE);
        let cut_off = || Error::of(Kind::Unavailable, "its job cannot be reached");
        if is_cut_off() {
            return Err(cut_off());
        }

        let rounds = Arc::clone(self);
        let round = std::thread::spawn(move || rounds.make(TreeKind::holds_work));
        wait::until(Duration::MAX, || round.is_finished() || is_cut_off());
        if round.is_finished() {
            round.join().map_err(|_| cut_off())?
        } else {
            Err(cut_off())
        }
    }

    /// Ends the job's processes, and brings back everything, the databases too.
    pub fn make_last(&self) -> Result<()> {
        receive_answer::<()>(&self.ask(&HostRequest::EndProcesses)?, LARGEST_FROM_JOB)?;
        self.make(|kind| kind.returns() || *kind == TreeKind::Data)
    }

    /// After the last round, brings back the large paths too, if the next job could not make them.
    pub fn bring_back_installed(&self) -> Result<()> {
        let remote_files = RemoteFiles::of(&self.files);
        let has_installed =
            self.has_run_hook.load(Ordering::SeqCst) || !remote_files.lacks_folders();
        if !self.keeps_installed || !has_installed {
            return Ok(());
        }

        // A later round would find the paths large again, and take them back.
        let trees = std::mem::take(&mut *self.trees());
        for mut tree in trees {
            if tree.left_behind.is_empty() {
                continue;
            }
            let stream = self.ask(&HostRequest::PullAll(tree.number))?;
            let batch = tree.fetch(stream, &self.files.sandbox())?;
            match tree.apply(batch) {
                Err(error) if error.kind() == Kind::Exists => {}
                applied => applied?,
            }
        }
        remote_files.note_folders_here()
    }

    /// Fails if some work has not come back. After a conflict the job has the host's version, so
    /// another round does better.
    fn make(&self, comes_back: impl Fn(&TreeKind) -> bool) -> Result<()> {
        let mut trees = self.trees();
        let mut round = || {
            self.warn_of(self.push_changes(&mut trees));
            self.pull(&mut trees, &comes_back)
        };

        for _ in 0..2 {
            match round() {
                Err(error) if error.kind() == Kind::Exists => {}
                result => return result,
            }
        }
        round()
    }

    /// The clone's objects grow with every run's commits, and this job needs the new ones only if
    /// it is also given a ref.
    fn push_changes(&self, trees: &mut [HostTree]) -> Result<()> {
        let has_refs = |tree: &&HostTree| matches!(tree.kind, TreeKind::Given | TreeKind::GitState);
        let has_changed = |tree: &HostTree| tree.updates().is_ok_and(|updates| !updates.is_empty());
        let needs_objects = trees.iter().filter(has_refs).any(has_changed);

        self.push(trees, |kind| match kind {
            TreeKind::Objects { .. } => needs_objects,
            kind => !matches!(kind, TreeKind::Fixed | TreeKind::Data),
        })
    }

    /// Sends the host's changes. One tree's failure does not hold up the others.
    pub fn push(&self, trees: &mut [HostTree], goes: impl Fn(&TreeKind) -> bool) -> Result<()> {
        let push_tree = |tree: &mut HostTree| {
            let updates = tree.updates()?;
            if updates.is_empty() {
                return Ok(());
            }
            if let Some(path) = tree.send(updates, &self.ask(&HostRequest::Push(tree.number))?)? {
                self.owner.warn(&Error::new(format!(
                    "{path} changed here and in the job; this machine's version stands, and the \
                     job's is in {}",
                    self.files.home().join(REPLACED_FILES).display()
                )));
            }
            Ok(())
        };
        let going = trees.iter_mut().rev().filter(|tree| goes(&tree.kind));
        going.map(push_tree).fold(Ok(()), Result::and)
    }

    /// Fetches every tree's batch before it applies any, and then applies them in reverse.
    fn pull(&self, trees: &mut [HostTree], comes_back: impl Fn(&TreeKind) -> bool) -> Result<()> {
        let coming = trees.iter_mut().filter(|tree| comes_back(&tree.kind));
        let fetched: Vec<_> = coming.map(|tree| (self.fetch(tree), tree)).collect();

        let mut result = Ok(());
        let mut holds_refs_back = false;
        for (batch, tree) in fetched.into_iter().rev() {
            if holds_refs_back && tree.kind == TreeKind::GitState {
                continue;
            }
            let applied = batch.and_then(|batch| tree.apply(batch));
            let applied = applied.context(|| "cannot bring back the job's files".into());

            // The next job would take a commit whose files never came for one that was undone.
            let is_needed = match tree.kind {
                TreeKind::Worktree => self.wire.state() != WireState::Up,
                ref kind => *kind == TreeKind::GitObjects,
            };
            holds_refs_back |= is_needed && applied.is_err();

            match applied {
                applied if tree.kind.holds_work() => result = result.and(applied),
                Err(error) if error.kind() == Kind::Exists => {}
                applied => self.warn_of(applied),
            }
        }
        result
    }

    fn fetch(&self, tree: &mut HostTree) -> Result<FetchedBatch> {
        let stream = self.ask(&HostRequest::Pull(tree.number))?;
        let batch = tree.fetch(stream, &self.files.sandbox())?;

        // What an earlier job installed is on the host, if it is kept.
        let may_be_installed = !self.keeps_installed || self.has_run_hook.load(Ordering::SeqCst);
        if may_be_installed && !tree.left_behind.is_empty() {
            RemoteFiles::of(&self.files).note_folders_left_behind()?;
        }
        Ok(batch)
    }
}
