//! Carries out the host's requests in a job that is ready.

use std::collections::BTreeSet;
use std::io::{self, BufReader, Read};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::object_cache::ObjectCache;
use super::process::Processes;
use super::{agent_line, left_behind};
use crate::adapters::runner::swarm::layout::{Tree, TreeKind};
use crate::error::{Error, Result};
use crate::runtime::cluster::messages::{
    HostRequest, JobCall, REPLACED_FILES, answer, answer_with,
};
use crate::runtime::cluster::mirror::batch::{MOST_BYTES, MOST_CHANGES};
use crate::runtime::cluster::mirror::scan::FileListing;
use crate::runtime::cluster::mirror::{Mirror, OnConflict, Update};
use crate::runtime::cluster::wire::Wire;
use crate::runtime::keeper::transport::Keeper;
use crate::sys::ipc;
use crate::sys::process::tree;
use crate::sys::stream::splice;
use crate::sys::wait::{self, locked};

/// More connections than this to one of the host's ports wait their turn.
const MOST_CONNECTIONS: usize = 200;

pub struct JobServer {
    wire: Arc<Wire>,
    keeper: Keeper,
    processes: Processes,
    trees: Vec<Mutex<JobTree>>,
    agent_socket: PathBuf,
    /// The private git directory, if its refs are to be watched.
    git_dir: Option<PathBuf>,
    _caches: Vec<ObjectCache>,
}

/// The job's side of one tree.
pub struct JobTree {
    pub tree: Tree,
    pub mirror: Mirror,
    left_behind: BTreeSet<PathBuf>,
}

impl JobServer {
    pub fn new(
        wire: &Arc<Wire>,
        keeper: Keeper,
        trees: Vec<JobTree>,
        agent_socket: &Path,
        caches: Vec<ObjectCache>,
    ) -> Arc<Self> {
        let git = trees.iter().find(|it| it.tree.kind == TreeKind::GitState);
        Arc::new(Self {
            wire: Arc::clone(wire),
            keeper,
            processes: Processes::default(),
            git_dir: git.map(|it| it.tree.in_job.clone()),
            trees: trees.into_iter().map(Mutex::new).collect(),
            agent_socket: agent_socket.into(),
            _caches: caches,
        })
    }

    /// Answers the one request on `stream`.
    pub fn answer(&self, stream: UnixStream) -> Result<()> {
        let side = |number: usize| {
            self.trees
                .get(number)
                .map(locked)
                .ok_or_else(|| Error::new("no such tree"))
        };
        match ipc::receive(&stream)? {
            HostRequest::Push(number) => side(number)?.take_changes(&stream),
            HostRequest::Pull(number) => {
                let mut side = side(number)?;
                side.left_behind = left_behind::choose(&side.tree, &side.left_behind);
                side.give_changes(&stream)
            }
            HostRequest::PullAll(number) => {
                let mut side = side(number)?;
                side.left_behind.clear();
                side.unlock_all();
                side.give_changes(&stream)
            }
            HostRequest::Start { id, spec } => self.processes.run(&self.keeper, id, spec, &stream),
            HostRequest::Input(id) => self.processes.pass_input(id, &stream),
            HostRequest::Listen(port) => answer(&stream, self.listen(port)),
            HostRequest::Connect(port) => {
                let server = answer_with(&stream, self.keeper.connect(port), |_| ())?;
                splice(&server, &stream);
                Ok(())
            }
            HostRequest::News => agent_line::serve(
                &self.agent_socket,
                self.git_dir.as_deref(),
                &self.wire,
                stream,
            ),
            HostRequest::EndProcesses => {
                self.keeper.end();
                // The agent may have killed the keeper.
                tree::end(|| tree::descendants(&[]));
                for side in &self.trees {
                    locked(side).unlock_all();
                }
                answer(&stream, Ok(()))
            }
        }
    }

    fn listen(&self, port: u16) -> Result<()> {
        let listener = self.keeper.listen(port)?;
        let wire = Arc::clone(&self.wire);
        wait::serve(
            MOST_CONNECTIONS,
            move || listener.accept(),
            move |(client, _)| {
                if let Ok(host) = wire.open()
                    && ipc::send(&host, &JobCall::Accepted(port)).is_ok()
                {
                    splice(&client, &host);
                }
            },
        );
        Ok(())
    }
}

impl JobTree {
    pub fn new(tree: &Tree, home: &Path) -> Self {
        let mut mirror = Mirror::new(tree, &tree.in_job).appending();
        if matches!(tree.kind, TreeKind::Worktree | TreeKind::Shared) {
            mirror = mirror.saving_edits_in(home.join(REPLACED_FILES));
        }
        Self {
            tree: tree.clone(),
            mirror,
            left_behind: BTreeSet::new(),
        }
    }

    fn take_changes(&mut self, mut host: &UnixStream) -> Result<()> {
        let applied = self
            .mirror
            .apply(&mut BufReader::new(host), OnConflict::Replace);
        let replaced = applied.map(|path| path.map(|path| path.display().to_string()));
        // The host reads of a failure only when it has written its whole batch.
        answer(host, replaced)
            .map(drop)
            .inspect_err(|_| _ = io::copy(&mut host, &mut io::sink()))
    }

    fn give_changes(&mut self, mut host: &UnixStream) -> Result<()> {
        let staying = left_behind::names(&self.left_behind);
        let updates = answer_with(host, self.updates(), |_| staying)?;

        let sent = self.mirror.send(updates, host)?;
        host.shutdown(Shutdown::Write)?;
        host.read_exact(&mut [0])?;
        self.mirror.settle(sent);
        Ok(())
    }

    /// Makes readable what the agent has locked. That would upset a process, so none may be left.
    fn unlock_all(&self) {
        self.mirror.unlock(|path| self.left_behind.contains(path));
    }

    fn updates(&self) -> Result<Vec<Update>> {
        let mut updates = self.mirror.updates(&self.scan()?, &self.left_behind);
        updates.retain(|update| !self.tree.is_file || update.stamp.is_some());

        let bytes = updates
            .iter()
            .filter_map(|update| update.stamp)
            .map(|stamp| stamp.size);
        if updates.len() > MOST_CHANGES || bytes.fold(0, u64::saturating_add) > MOST_BYTES {
            return Err(Error::new(format!(
                "more than {} GiB or {MOST_CHANGES} files have changed in {}; remove what is not \
                 work, or have git ignore it",
                MOST_BYTES >> 30,
                self.tree.in_job.display()
            )));
        }
        Ok(updates)
    }

    /// When git packs its refs, one look could miss a ref in both of its places.
    fn scan(&self) -> Result<FileListing> {
        let scan = || self.mirror.scan(|path| self.left_behind.contains(path));
        let mut listing = scan()?;
        if self.tree.kind != TreeKind::GitState {
            return Ok(listing);
        }

        for _ in 0..5 {
            if std::mem::replace(&mut listing, scan()?) == listing {
                break;
            }
        }
        Ok(listing)
    }
}
