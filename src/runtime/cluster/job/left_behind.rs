//! Chooses what stays in a job: the large folders of dependencies, build output and caches, which
//! would take longer to send than to make again. Nothing that git does not ignore ever stays.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::adapters::git::raw_checkout;
use crate::adapters::runner::swarm::layout::{Tree, TreeKind};
use crate::runtime::cluster::messages::LARGEST_PATH_LIST;
use crate::sys::files;

const MOST_ENTRIES: usize = 1000;
const MOST_BYTES: u64 = 20 << 20;

/// Where agents' CLIs keep their conversations, which come back however large they are.
const CONVERSATIONS: [&str; 7] = [
    ".claude",
    ".codex",
    ".cursor",
    ".gemini",
    ".pi",
    ".local/share/opencode",
    ".local/state/opencode",
];

/// Returns the paths of a tree that stay. One that stayed `before` is not measured again.
pub fn choose(tree: &Tree, before: &BTreeSet<PathBuf>) -> BTreeSet<PathBuf> {
    let candidates = match tree.kind {
        TreeKind::Worktree => raw_checkout::ignored_paths(&tree.in_job),
        TreeKind::Home => Ok(candidates_in_home(tree)),
        _ => Ok(Vec::new()),
    };
    let Ok(candidates) = candidates else {
        return before.clone();
    };

    let stays = |path: &PathBuf| before.contains(path) || is_large(&tree.in_job.join(path));
    candidates.into_iter().filter(stays).collect()
}

/// Returns as many of the `paths` as a host may be told.
pub fn names(paths: &BTreeSet<PathBuf>) -> Vec<&str> {
    let mut bytes = 0;
    let fits = |name: &&str| {
        bytes += name.len() + 1;
        bytes <= LARGEST_PATH_LIST
    };
    let names = paths.iter().filter_map(|path| path.to_str());
    names.take_while(fits).collect()
}

/// The outermost paths that neither are nor hold a conversation or another tree.
fn candidates_in_home(home: &Tree) -> Vec<PathBuf> {
    let special = CONVERSATIONS.map(PathBuf::from);
    let special = || special.iter().chain(&home.nested);

    let mut candidates = Vec::new();
    let mut pending = vec![PathBuf::new()];
    while let Some(folder) = pending.pop() {
        for entry in files::entries(&home.in_job.join(&folder)) {
            let path = folder.join(entry.file_name().unwrap_or_default());
            if !special().any(|it| it.starts_with(&path)) {
                candidates.push(path);
            } else if !special().any(|it| *it == path) {
                pending.push(path);
            }
        }
    }
    candidates
}

fn is_large(top: &Path) -> bool {
    let mut pending = vec![top.to_owned()];
    let mut entries = 0;
    let mut bytes = 0;
    while let Some(path) = pending.pop() {
        match path.symlink_metadata() {
            Ok(metadata) if metadata.is_dir() => {
                pending.extend(files::entries(&path).take(MOST_ENTRIES))
            }
            Ok(metadata) => bytes += metadata.len(),
            Err(_) => {}
        }

        entries += 1;
        if entries + pending.len() > MOST_ENTRIES || bytes > MOST_BYTES {
            return true;
        }
    }
    false
}
