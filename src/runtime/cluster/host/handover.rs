//! Gives a new job the run's files, and sends as little as it can: the objects that its node lacks,
//! and the files that differ from the last commit. `job::arrival` is the other half.

use std::collections::HashSet;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use super::rounds::Rounds;
use super::tree::HostTree;
use crate::adapters::git::Worktree;
use crate::adapters::git::raw_checkout::CommittedFile;
use crate::adapters::runner::swarm::LinkSpec;
use crate::adapters::runner::swarm::layout::TreeKind;
use crate::error::{Context, Result};
use crate::model::run::Placement;
use crate::output::text;
use crate::runtime::cluster::messages::{JobLayout, LARGEST_FROM_JOB, ObjectOffer, receive_answer};
use crate::runtime::cluster::mirror::scan::{EntryKind, FileListing, Stamp};
use crate::runtime::link;
use crate::sys::{ipc, paths};

/// Returns the name of the job's node. `crew` is the words that start crew there.
pub fn hand_over(rounds: &Rounds, spec: &LinkSpec, crew: Vec<String>) -> Result<String> {
    let stream = rounds.wire.open()?;
    let layout = JobLayout {
        trees: spec.trees.clone(),
        crew,
        home: paths::home()?,
        agent_socket: link::agent_socket(&rounds.files),
    };
    ipc::send(&stream, &layout)?;
    let node = text::line(&receive_answer::<String>(&stream, 256)?);
    rounds
        .owner
        .tell_placement(Placement::Starting { node: node.clone() });

    let give_files = || {
        let mut trees = rounds.trees();
        for tree in trees
            .iter_mut()
            .filter(|it| matches!(it.kind, TreeKind::Objects { .. }))
        {
            offer_objects(&stream, tree)?;
        }
        let worktree = trees.iter_mut().find(|it| it.kind == TreeKind::Worktree);
        have_checked_out(&stream, worktree, &Worktree::of(&spec.run))?;
        rounds.push(&mut trees, |_| true)
    };
    give_files().context(|| format!("cannot give the run's files to its job on {node}"))?;
    Ok(node)
}

fn offer_objects(stream: &UnixStream, tree: &mut HostTree) -> Result<()> {
    let listing = tree.scan()?;
    let files = listing
        .iter()
        .filter(|(_, stamp)| stamp.kind == EntryKind::File);
    let offer: ObjectOffer = files
        .map(|(path, stamp)| (path.display().to_string(), stamp.size))
        .collect();
    ipc::send(stream, &offer)?;

    let missing: Vec<usize> = receive_answer(stream, LARGEST_FROM_JOB + 10 * offer.len())?;
    let missing: HashSet<&Path> = missing
        .iter()
        .filter_map(|&at| Some(offer.get(at)?.0.as_ref()))
        .collect();
    let cached = listing
        .iter()
        .filter(|(path, _)| !missing.contains(path.as_path()));
    tree.mirror
        .assume(cached.map(|(path, stamp)| (path.clone(), *stamp)));

    tree.send(tree.mirror.additions(&listing), stream).map(drop)
}

/// Has the job write the last commit's files from its own objects. If it cannot, it is sent all.
fn have_checked_out(
    stream: &UnixStream,
    tree: Option<&mut HostTree>,
    worktree: &Worktree,
) -> Result<()> {
    // The listing comes first, so that a file which changes after git has looked differs from it.
    let listing = tree.as_ref().map(|tree| tree.scan()).transpose()?;
    let committed = listing
        .as_ref()
        .and_then(|_| worktree.committed_files().ok().flatten());

    ipc::send(
        stream,
        &committed.as_ref().map(|(commit, _)| commit.as_str()),
    )?;
    if receive_answer(stream, LARGEST_FROM_JOB)?
        && let (Some(tree), Some(listing), Some((_, files))) = (tree, listing, committed)
    {
        tree.mirror.assume(as_checked_out(&listing, files));
    }
    Ok(())
}

/// Returns what a job has after a checkout of `files`. An entry that is the same on the host has
/// its stamp from the host's `listing`.
fn as_checked_out(listing: &FileListing, files: Vec<CommittedFile>) -> FileListing {
    let folder = |path: &Path| {
        let stamp = listing
            .get(path)
            .filter(|stamp| stamp.kind == EntryKind::Folder);
        (
            PathBuf::from(path),
            stamp.copied().unwrap_or(Stamp::unknown(EntryKind::Folder)),
        )
    };

    let mut checked_out = FileListing::new();
    for CommittedFile {
        path,
        mode,
        unchanged_size,
    } in files
    {
        let parents = path
            .ancestors()
            .skip(1)
            .filter(|parent| *parent != Path::new(""));
        checked_out.extend(parents.map(folder));

        let kind = match mode {
            0o160000 => {
                checked_out.extend([folder(&path)]);
                continue;
            }
            0o120000 => EntryKind::Link,
            _ => EntryKind::File,
        };
        let is_same = |stamp: &&Stamp| {
            let has_same_mode = kind == EntryKind::Link || stamp.mode & 0o100 == mode & 0o100;
            stamp.kind == kind && has_same_mode && Some(stamp.size) == unchanged_size
        };
        let stamp = listing.get(&path).filter(is_same).copied();
        checked_out.insert(path, stamp.unwrap_or(Stamp::unknown(kind)));
    }
    checked_out
}
