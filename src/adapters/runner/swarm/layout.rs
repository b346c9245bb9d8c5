//! Lists the folders that a job has copies of, where a local sandbox has mounts. Each is at the
//! path that it would have there.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::cluster::VOLUME_PATH;
use crate::adapters::runner::SandboxView;
use crate::config::{Access, Mount};
use crate::error::{Error, Result};
use crate::sys::files;
use crate::sys::paths::{self, StateDir};

/// A folder or a file that the link keeps alike on both sides.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tree {
    pub on_host: PathBuf,
    pub in_job: PathBuf,
    pub kind: TreeKind,
    pub is_file: bool,
    /// The paths in it that are other trees, and so no part of this one.
    pub nested: Vec<PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TreeKind {
    /// A folder of the clone's objects, which the node keeps in `cache` for the next run.
    Objects {
        cache: PathBuf,
    },
    /// It goes to the job once.
    Fixed,
    /// It goes to the job whenever it changes, and nothing comes back.
    Given,
    /// The private git directory, less its objects.
    GitState,
    GitObjects,
    Worktree,
    Home,
    /// A writable mount.
    Shared,
    /// The databases' files, which are whole only once their servers have stopped.
    Data,
}

impl TreeKind {
    /// Whether changes in the job come back while it runs.
    pub fn returns(&self) -> bool {
        self.holds_work() || matches!(self, Self::Home | Self::Shared)
    }

    /// Whether a change that does not come back is lost work.
    pub fn holds_work(&self) -> bool {
        matches!(self, Self::GitState | Self::GitObjects | Self::Worktree)
    }
}

impl Tree {
    pub fn new(on_host: &Path, in_job: &Path, kind: TreeKind) -> Self {
        Self {
            on_host: files::real(on_host),
            in_job: in_job.into(),
            kind,
            is_file: on_host.is_file(),
            nested: Vec::new(),
        }
    }

    fn in_place(path: &Path, kind: TreeKind) -> Self {
        Self::new(path, path, kind)
    }
}

/// Returns a run's trees. Those that come back are read in this order and written in the reverse,
/// so that the host never has a ref without its objects, or a commit without its files.
pub(super) fn trees(clone: &Path, view: &SandboxView<'_>) -> Result<Vec<Tree>> {
    let git = &view.git;
    let run_dir = git.files;
    let own_objects = run_dir.git().join("objects");
    for folder in [run_dir.home(), run_dir.bin(), own_objects.clone()] {
        files::private_dir(&folder)?;
    }

    // This refuses a link that an agent has left where one mount lies in another.
    view.layers(Vec::new(), Vec::new())?;

    // A reviewer's copy is among its own files, and is thrown away with them.
    let is_kept = !git.worktree.starts_with(run_dir.sandbox());
    let if_kept = |kind| if is_kept { kind } else { TreeKind::Fixed };
    let mut trees = vec![
        Tree::in_place(&run_dir.git(), if_kept(TreeKind::GitState)),
        // The agent could have made a link of it, which must not be resolved.
        Tree {
            on_host: files::real(&run_dir.git()).join("objects"),
            is_file: false,
            ..Tree::in_place(&own_objects, if_kept(TreeKind::GitObjects))
        },
        Tree::in_place(git.worktree, if_kept(TreeKind::Worktree)),
        Tree::new(&run_dir.home(), &paths::home()?, TreeKind::Home),
        Tree::in_place(&run_dir.read_only_share(), TreeKind::Given),
        Tree::new(&git.pointer, &git.worktree.join(".git"), TreeKind::Fixed),
    ];

    trees.extend(view.mounts().filter_map(|mount| of_mount(mount, view)));
    let caches = cache_folder(view.state, clone)?;
    for folder in &git.objects {
        let cache = caches.join(paths::path_hash(folder));
        trees.push(Tree::in_place(folder, TreeKind::Objects { cache }));

        let alternates = folder.join("info/alternates");
        trees.extend(
            alternates
                .is_file()
                .then(|| Tree::in_place(&alternates, TreeKind::Fixed)),
        );
    }

    trees.iter().try_for_each(require_apart_from_volume)?;
    note_nesting(&mut trees);
    Ok(trees)
}

/// The agent owns each tree, and every job on a node runs the binary in the node's volume.
fn require_apart_from_volume(tree: &Tree) -> Result<()> {
    let path = &tree.in_job;
    if path.starts_with(VOLUME_PATH) || Path::new(VOLUME_PATH).starts_with(path) {
        let message = format!(
            "a job cannot be given {}, since crew's own files there are in {VOLUME_PATH}",
            path.display()
        );
        return Err(Error::new(message).hint("move that folder, or mount it at another path"));
    }
    Ok(())
}

/// The package caches are not worth their way over the network, so a job starts its own.
fn of_mount(mount: &Mount, view: &SandboxView<'_>) -> Option<Tree> {
    let kind = match mount.access {
        _ if mount.source.starts_with(view.state.caches()) => return None,
        _ if mount.source == view.git.files.data() => TreeKind::Data,
        Access::ReadOnly => TreeKind::Fixed,
        Access::Writable => TreeKind::Shared,
    };
    Some(Tree::new(&mount.source, &mount.target, kind))
}

/// No job can list the folder that holds this one, so a name that cannot be guessed keeps a
/// repository's objects from the agents of any other.
fn cache_folder(state: &StateDir, clone: &Path) -> Result<PathBuf> {
    let file = state.cluster_cache_name(clone);
    if !file.exists() {
        files::private_dir(file.parent().unwrap_or(state.path()))?;
        let draft = tempfile::NamedTempFile::new_in(state.path())?;
        std::fs::write(&draft, uuid::Uuid::new_v4().simple().to_string())?;
        // Of two runs that start together, the first names the folder.
        let _ = draft.persist_noclobber(&file);
    }
    Ok(Path::new(VOLUME_PATH)
        .join("objects")
        .join(files::read_text(&file)?))
}

fn note_nesting(trees: &mut [Tree]) {
    let all: Vec<_> = trees.iter().map(|tree| tree.in_job.clone()).collect();
    for tree in trees {
        let inside = all
            .iter()
            .filter_map(|path| path.strip_prefix(&tree.in_job).ok());
        tree.nested = inside
            .filter(|path| *path != Path::new(""))
            .map(Path::to_owned)
            .collect();
    }
}
