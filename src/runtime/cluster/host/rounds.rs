//! Makes the rounds in which the host and its job exchange their changes: first the host's go to
//! the job, then the job's come back. One round is made at a time.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use super::owner::Owner;
use crate::adapters::runner::swarm::LinkSpec;
use crate::adapters::runner::swarm::layout::TreeKind;
use crate::error::{Context, Error, Kind, Result};
use crate::runtime::cluster::messages::{HostRequest, LARGEST_FROM_JOB, no_answer, receive_answer};
use crate::runtime::cluster::mirror::batch::MOST_BYTES;
use crate::runtime::cluster::mirror::scan::FileListing;
use crate::runtime::cluster::mirror::{Mirror, OnConflict, Update};
use crate::runtime::cluster::wire::{Wire, WireState};
use crate::runtime::link::remote_files::RemoteFiles;
use crate::sys::ipc;
use crate::sys::paths::RunDir;
use crate::sys::wait::{self, locked};

/// The most work that a lost node takes with it, apart from the time that a round takes.
const LONGEST_INTERVAL: Duration = Duration::from_secs(10);

/// However often a job asks for a round.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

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
}

/// The host's side of one tree.
pub struct HostTree {
    number: usize,
    pub kind: TreeKind,
    pub mirror: Mirror,
}

impl HostTree {
    pub fn scan(&self) -> Result<FileListing> {
        let has_objects = matches!(self.kind, TreeKind::Objects { .. });
        self.mirror
            .scan(|path| has_objects && !is_named_by_content(path))
    }

    fn updates(&self) -> Result<Vec<Update>> {
        Ok(match self.kind {
            TreeKind::Objects { .. } => self.mirror.additions(&self.scan()?),
            _ => self.mirror.updates(&self.scan()?, &Default::default()),
        })
    }
}

/// Whether a path among a clone's objects is a loose object, a pack, an LFS object or a folder of
/// those. The rest only makes git faster, and changes under its name.
fn is_named_by_content(path: &Path) -> bool {
    let is_hex = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_pack = |name: &str| {
        let parts = name
            .rsplit_once('-')
            .and_then(|(_, rest)| rest.split_once('.'));
        parts.is_some_and(|(hash, ending)| {
            !name.starts_with('.') && is_hex(hash) && ["pack", "idx", "promisor"].contains(&ending)
        })
    };

    let path = path.to_str().unwrap_or_default();
    path == "pack" || path.strip_prefix("pack/").is_some_and(is_pack) || path.split('/').all(is_hex)
}

impl Rounds {
    pub fn new(wire: Wire, spec: &LinkSpec, files: &RunDir, owner: &Arc<Owner>) -> Arc<Self> {
        let trees = spec
            .trees
            .iter()
            .enumerate()
            .map(|(number, tree)| HostTree {
                number,
                kind: tree.kind.clone(),
                mirror: Mirror::new(tree, &tree.on_host),
            });
        Arc::new(Self {
            wire,
            files: files.clone(),
            owner: Arc::clone(owner),
            trees: Mutex::new(trees.collect()),
            patience: spec.settings.lost_after + ANSWER_PATIENCE,
            is_wanted: AtomicBool::new(false),
        })
    }

    pub fn trees(&self) -> MutexGuard<'_, Vec<HostTree>> {
        locked(&self.trees)
    }

    /// Opens a stream with a request.
    pub fn ask(&self, request: &HostRequest) -> Result<UnixStream> {
        let stream = self.wire.open()?;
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
        let is_cut_off = || match self.wire.state() {
            WireState::Cut(since) => since.elapsed() > CUT_PATIENCE,
            state => state == WireState::Ended,
        };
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

    /// Fails if some work has not come back. After a conflict the job has the host's version, so
    /// another round does better.
    fn make(&self, comes_back: impl Fn(&TreeKind) -> bool) -> Result<()> {
        let mut trees = self.trees();
        let mut round = || {
            self.warn_of(self.push_changes(&mut trees));
            self.pull(&mut trees, &comes_back)
        };

        let mut result = round();
        for _ in 0..2 {
            if result
                .as_ref()
                .is_err_and(|error| error.kind() == Kind::Exists)
            {
                result = round();
            }
        }
        result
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
            if !updates.is_empty() {
                let stream = self.ask(&HostRequest::Push(tree.number))?;
                let sent = tree.mirror.send(updates, &stream)?;
                receive_answer::<()>(&stream, LARGEST_FROM_JOB)?;
                tree.mirror.settle(sent);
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
        let mut lacks_objects = false;
        for (batch, tree) in fetched.into_iter().rev() {
            if lacks_objects && tree.kind == TreeKind::GitState {
                continue;
            }
            let applied = batch.and_then(|(stream, batch)| apply(tree, &stream, batch));
            let applied = applied.context(|| "cannot bring back the job's files".into());
            lacks_objects |= applied.is_err() && tree.kind == TreeKind::GitObjects;
            match applied {
                applied if tree.kind.holds_work() => result = result.and(applied),
                Err(error) if error.kind() == Kind::Exists => {}
                applied => self.warn_of(applied),
            }
        }
        result
    }

    /// Returns a tree's batch in a file, once all of it has come and none of it is refused, with
    /// the stream on which the job waits to hear of it.
    fn fetch(&self, tree: &HostTree) -> Result<(UnixStream, File)> {
        let stream = self.ask(&HostRequest::Pull(tree.number))?;
        if receive_answer(&stream, LARGEST_FROM_JOB)? {
            RemoteFiles::of(&self.files).note_folders_left_behind()?;
        }

        let mut batch = tempfile::tempfile_in(self.files.sandbox())?;
        io::copy(&mut (&stream).take(2 * MOST_BYTES), &mut batch)?;
        batch.rewind()?;
        tree.mirror
            .check(&mut BufReader::new(&batch))
            .context(|| "what it sent is refused".into())?;
        batch.rewind()?;
        Ok((stream, batch))
    }
}

fn apply(tree: &mut HostTree, mut stream: &UnixStream, batch: File) -> Result<()> {
    if let Some(path) = tree
        .mirror
        .apply(&mut BufReader::new(batch), OnConflict::Keep)?
    {
        let message = format!("{} keeps changing on both sides", path.display());
        return Err(Error::of(Kind::Exists, message));
    }
    stream.write_all(&[1])?;
    let _ = stream.shutdown(Shutdown::Write);
    Ok(())
}
