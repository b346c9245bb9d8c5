//! Holds the host's side of one tree: what it has to send, and how it takes in a job's batch.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use crate::adapters::runner::swarm::layout::{Tree, TreeKind};
use crate::error::{Context, Error, Kind, Result};
use crate::output::text;
use crate::runtime::cluster::messages::{LARGEST_FROM_JOB, LARGEST_PATH_LIST, receive_answer};
use crate::runtime::cluster::mirror::batch::LARGEST_BATCH;
use crate::runtime::cluster::mirror::scan::FileListing;
use crate::runtime::cluster::mirror::{Mirror, OnConflict, Update};

pub struct HostTree {
    /// Its place among the job's trees.
    pub number: usize,
    pub kind: TreeKind,
    pub mirror: Mirror,
    /// The large paths that stay in the job. The host's changes to those are not sent either, or
    /// an editor's `target` would hold up every round.
    pub left_behind: BTreeSet<PathBuf>,
}

/// All of a batch, none of which is refused.
pub struct FetchedBatch {
    file: File,
    /// The job waits here to hear that the batch is applied.
    stream: UnixStream,
}

impl HostTree {
    pub fn new(number: usize, tree: &Tree) -> Self {
        Self {
            number,
            kind: tree.kind.clone(),
            mirror: Mirror::new(tree, &tree.on_host),
            left_behind: BTreeSet::new(),
        }
    }

    pub fn scan(&self) -> Result<FileListing> {
        self.mirror.scan(|path| match self.kind {
            TreeKind::Objects { .. } => !is_named_by_content(path),
            _ => self.left_behind.contains(path),
        })
    }

    /// What the job has yet to be sent.
    pub fn updates(&self) -> Result<Vec<Update>> {
        let listing = self.scan()?;
        if let TreeKind::Objects { .. } = self.kind {
            return Ok(self.mirror.additions(&listing));
        }

        let stays = |path: &Path| self.left_behind.contains(path);
        let mut updates = self.mirror.updates(&listing, &BTreeSet::new());
        updates.retain(|update| !update.path.ancestors().any(stays));
        Ok(updates)
    }

    /// Sends `updates` on the stream of a push, and returns the first file at which they replaced
    /// an edit of the job's.
    pub fn send(&mut self, updates: Vec<Update>, stream: &UnixStream) -> Result<Option<String>> {
        let sent = self.mirror.send(updates, stream)?;
        let replaced: Option<String> = receive_answer(stream, LARGEST_FROM_JOB)?;
        self.mirror.settle(sent);
        Ok(replaced.map(|path| text::line(&path)))
    }

    /// Reads the answer to a pull into a file in `scratch`.
    pub fn fetch(&mut self, stream: UnixStream, scratch: &Path) -> Result<FetchedBatch> {
        // JSON takes up to six bytes for one.
        self.left_behind = receive_answer(&stream, LARGEST_FROM_JOB + 6 * LARGEST_PATH_LIST)?;

        let mut file = tempfile::tempfile_in(scratch)?;
        io::copy(&mut (&stream).take(LARGEST_BATCH), &mut file)?;
        file.rewind()?;
        self.mirror
            .check(&mut BufReader::new(&file))
            .context(|| "what it sent is refused".into())?;
        file.rewind()?;
        Ok(FetchedBatch { file, stream })
    }

    /// Fails as `Exists`, with all else applied, if a change gives way to one of the host's.
    pub fn apply(&mut self, batch: FetchedBatch) -> Result<()> {
        let FetchedBatch { file, mut stream } = batch;
        let conflict = self
            .mirror
            .apply(&mut BufReader::new(file), OnConflict::Keep)?;
        if let Some(path) = conflict {
            let message = format!("{} keeps changing on both sides", path.display());
            return Err(Error::of(Kind::Exists, message));
        }

        stream.write_all(&[1])?;
        let _ = stream.shutdown(Shutdown::Write);
        Ok(())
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
