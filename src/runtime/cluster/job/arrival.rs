//! Takes the run's files from the host, and gets a new job ready for its first process.
//! `host::handover` is the other half.

use std::io::BufReader;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;

use super::object_cache::ObjectCache;
use super::privileges;
use super::requests::{JobServer, JobTree};
use crate::adapters::git::{Oid, raw_checkout};
use crate::adapters::runner::swarm::job::NODE_VARIABLE;
use crate::adapters::runner::swarm::layout::{Tree, TreeKind};
use crate::error::{Error, Result};
use crate::runtime::cluster::messages::{JobLayout, answer, answer_with};
use crate::runtime::cluster::mirror::{Mirror, OnConflict};
use crate::runtime::cluster::wire::Wire;
use crate::runtime::keeper::transport::Keeper;
use crate::sys::process::{self, Command};
use crate::sys::{files, ipc};

const LARGEST_OFFER: usize = 256 << 20;

pub fn settle_in(host: &UnixStream, wire: &Arc<Wire>) -> Result<Arc<JobServer>> {
    let layout: JobLayout = ipc::receive(host)?;
    let node = std::env::var(NODE_VARIABLE).unwrap_or_default();
    answer(host, make_folders(&layout).map(|()| node))?;

    let mut caches = Vec::new();
    for tree in &layout.trees {
        if let TreeKind::Objects { cache } = &tree.kind {
            caches.push(take_objects(host, tree, cache)?);
        }
    }

    let commit: Option<String> = ipc::receive(host)?;
    let start = || -> Result<_> {
        privileges::become_agent()?;
        let mut trees: Vec<_> = layout
            .trees
            .iter()
            .map(|tree| JobTree::new(tree, &layout.home))
            .collect();
        let has_checked_out = match commit {
            Some(commit) => check_out(&mut trees, &Oid::parse(&commit)?)?,
            None => false,
        };
        let keeper = start_keeper(&layout)?;
        Ok((
            JobServer::new(wire, keeper, trees, &layout.agent_socket, caches),
            has_checked_out,
        ))
    };
    let (server, _) = answer_with(host, start(), |(_, has_checked_out)| *has_checked_out)?;
    Ok(server)
}

fn make_folders(layout: &JobLayout) -> Result<()> {
    if process::find_program("git").is_none() {
        return Err(Error::new("the image has no git"));
    }

    privileges::add_account(&layout.home)?;
    for tree in &layout.trees {
        let folder = tree.in_job.parent().filter(|_| tree.is_file);
        privileges::give_folder(folder.unwrap_or(&tree.in_job))?;
    }
    Ok(())
}

fn take_objects(host: &UnixStream, tree: &Tree, folder: &Path) -> Result<ObjectCache> {
    let (offer, _) = ipc::receive_at_most(host, LARGEST_OFFER)?;
    let cache = answer_with(host, ObjectCache::open(folder, offer), ObjectCache::missing)?;

    let filled = Mirror::new(tree, folder).apply(&mut BufReader::new(host), OnConflict::Replace);
    answer(host, filled.and_then(|_| cache.link_into(&tree.in_job)))?;
    Ok(cache)
}

/// Returns whether the worktree now has the commit's files. If not, it is empty.
fn check_out(trees: &mut [JobTree], commit: &Oid) -> Result<bool> {
    let has_objects = |it: &&JobTree| matches!(it.tree.kind, TreeKind::Objects { .. });
    let objects: Vec<_> = trees
        .iter()
        .filter(has_objects)
        .map(|it| it.tree.in_job.clone())
        .collect();
    let Some(worktree) = trees
        .iter_mut()
        .find(|it| it.tree.kind == TreeKind::Worktree)
    else {
        return Ok(false);
    };

    let folder = &worktree.tree.in_job;
    let is_done = raw_checkout::check_out(&objects, commit, folder).is_ok();
    let listing = worktree.mirror.scan(|_| false)?;
    if is_done {
        worktree.mirror.assume(listing);
    } else {
        let holds_a_tree =
            |path: &Path| worktree.tree.nested.iter().any(|top| top.starts_with(path));
        for path in listing.keys().rev().filter(|path| !holds_a_tree(path)) {
            files::remove(&folder.join(path))?;
        }
    }
    Ok(is_done)
}

fn start_keeper(layout: &JobLayout) -> Result<Keeper> {
    let socket = layout.agent_socket.with_file_name("keeper.sock");
    let argv: Vec<_> = layout.crew.iter().map(Into::into).collect();
    Keeper::start(Command::from_argv(&argv).arg("keep").arg(&socket), &socket)
}
