//! Keeps a folder alike on the host and in a job, which both may change it.
//!
//! Each side remembers how every entry looked when the two last agreed on it, and sends what
//! differs from that. Where both have changed an entry, the host's version stands.

mod apply;
pub mod batch;
pub mod scan;
mod send;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

pub use self::apply::OnConflict;
use self::scan::{EntryKind, FileListing, Stamp};
use crate::adapters::runner::swarm::layout::Tree;
use crate::error::Result;

/// What a tree that is a single file calls it, since its name may differ between the sides.
const THE_FILE: &str = "file";

/// One side of one tree.
pub struct Mirror {
    /// The tree's top, or the folder that holds it if it is a file.
    folder: PathBuf,
    file: Option<PathBuf>,
    nested: Vec<PathBuf>,
    agreed: BTreeMap<PathBuf, Agreed>,
    appends: bool,
    saved_edits: Option<PathBuf>,
}

#[derive(Clone, Copy)]
struct Agreed {
    stamp: Stamp,
    /// Of a large file that this side has sent, so that it can send just what is added to it.
    content: Option<SentContent>,
    /// The other side had the entry before this one did.
    was_received: bool,
}

impl Agreed {
    fn received(stamp: Stamp) -> Self {
        Self {
            stamp,
            content: None,
            was_received: true,
        }
    }
}

#[derive(Clone, Copy)]
struct SentContent {
    length: u64,
    digest: [u8; 32],
}

/// An entry that differs from what was agreed.
pub struct Update {
    pub path: PathBuf,
    /// Unset if it is gone.
    pub stamp: Option<Stamp>,
    content: Option<SentContent>,
}

impl Mirror {
    /// Returns the side of `tree` that is at `top`, with nothing agreed.
    pub fn new(tree: &Tree, top: &Path) -> Self {
        let (folder, file) = match (top.parent(), top.file_name()) {
            (Some(folder), Some(name)) if tree.is_file => (folder, Some(name.into())),
            _ => (top, None),
        };
        Self {
            folder: folder.into(),
            file,
            nested: tree.nested.clone(),
            agreed: BTreeMap::new(),
            appends: false,
            saved_edits: None,
        }
    }

    /// Has this side send only the end of a file that has grown. That is right only if the other
    /// side keeps its own changes, since it then never adds the end to another beginning.
    pub fn appending(self) -> Self {
        Self {
            appends: true,
            ..self
        }
    }

    /// Has this side copy a file that it has edited into `folder` before it is replaced.
    pub fn saving_edits_in(self, folder: PathBuf) -> Self {
        Self {
            saved_edits: Some(folder),
            ..self
        }
    }

    /// Lists the tree as it is now, less the paths for which `is_left_out` holds.
    pub fn scan(&self, is_left_out: impl Fn(&Path) -> bool) -> Result<FileListing> {
        let Some(name) = &self.file else {
            return scan::scan(&self.folder, |path| {
                self.is_nested(path) || is_left_out(path)
            });
        };
        let stamp = Stamp::at(&self.folder.join(name));
        Ok(stamp
            .map(|stamp| (THE_FILE.into(), stamp))
            .into_iter()
            .collect())
    }

    /// Whether `path` is the top of another tree. Some file systems find a name in any case.
    fn is_nested(&self, path: &Path) -> bool {
        self.nested
            .iter()
            .any(|top| top.as_os_str().eq_ignore_ascii_case(path))
    }

    /// The path under `folder` for a path of the tree.
    fn locate<'a>(&'a self, path: &'a Path) -> &'a Path {
        self.file.as_deref().unwrap_or(path)
    }

    /// Takes it that the other side has these entries, as they are stamped.
    pub fn assume(&mut self, listing: impl IntoIterator<Item = (PathBuf, Stamp)>) {
        for (path, stamp) in listing {
            self.agreed.insert(path, Agreed::received(stamp));
        }
    }

    /// Lets the owner read every entry, apart from those for which `is_left_out` holds.
    pub fn unlock(&self, is_left_out: impl Fn(&Path) -> bool) {
        // Each folder that is opened may show more that are locked.
        let mut has_opened = true;
        while has_opened {
            has_opened = false;
            for (path, stamp) in self.scan(&is_left_out).unwrap_or_default() {
                if stamp.is_locked() {
                    let mode = Permissions::from_mode(stamp.unlocked_mode());
                    let whole = self.folder.join(self.locate(&path));
                    has_opened |= std::fs::set_permissions(whole, mode).is_ok();
                }
            }
        }
    }

    /// Returns what differs in `listing`, in an order in which it can be applied.
    ///
    /// The `left_out` paths are not in the listing. What this side has sent of those is taken back,
    /// since half a `node_modules` is worse than none, and what it was given stays. What is locked
    /// stays as it was last agreed.
    pub fn updates(&self, listing: &FileListing, left_out: &BTreeSet<PathBuf>) -> Vec<Update> {
        let is_left_out = |path: &Path| path.ancestors().any(|above| left_out.contains(above));
        let is_hidden = |path: &Path| {
            let mut above = path.ancestors().filter_map(|above| listing.get(above));
            above.any(|stamp| stamp.kind == EntryKind::Folder && stamp.is_locked())
        };
        let has_changed_kind = |path: &Path| {
            let kinds = self.agreed.get(path).zip(listing.get(path));
            kinds.is_some_and(|(before, now)| before.stamp.kind != now.kind)
        };

        // Removals come last, so that what has moved is never in neither place. Only those that
        // empty a folder which is to be replaced cannot wait.
        let (early, late): (Vec<_>, Vec<_>) = (self.agreed.iter().rev())
            .filter(|(path, _)| !listing.contains_key(*path) && !is_hidden(path))
            .filter(|(path, agreed)| !(agreed.was_received && is_left_out(path)))
            .map(|(path, _)| Update::new(path, None))
            .partition(|update| update.path.ancestors().any(has_changed_kind));

        let changed = listing
            .iter()
            .filter(|(_, stamp)| !stamp.is_locked())
            .filter(|(path, stamp)| self.agreed.get(*path).is_none_or(|it| it.stamp != **stamp))
            .map(|(path, stamp)| Update::new(path, Some(*stamp)));
        early.into_iter().chain(changed).chain(late).collect()
    }

    /// Returns the entries of `listing` that were never agreed, for files that never change.
    pub fn additions(&self, listing: &FileListing) -> Vec<Update> {
        let is_new = |path: &Path| {
            self.agreed
                .get(path)
                .is_none_or(|it| it.stamp == Stamp::unknown(it.stamp.kind))
        };
        let new = listing.iter().filter(|(path, _)| is_new(path));
        new.map(|(path, stamp)| Update::new(path, Some(*stamp)))
            .collect()
    }

    /// Records that the other side has applied these.
    pub fn settle(&mut self, updates: Vec<Update>) {
        for update in updates {
            let before = self.agreed.remove(&update.path);
            if let Some(stamp) = update.stamp {
                let agreed = Agreed {
                    stamp,
                    content: update.content,
                    was_received: before.is_some_and(|it| it.was_received),
                };
                self.agreed.insert(update.path, agreed);
            }
        }
    }
}

impl Update {
    fn new(path: &Path, stamp: Option<Stamp>) -> Self {
        Self {
            path: path.into(),
            stamp,
            content: None,
        }
    }
}

/// A file's time of change is as coarse as the kernel's tick. One that is older than this cannot
/// change again and keep its stamp.
const TIME_GRAIN: std::time::Duration = std::time::Duration::from_millis(20);
