//! Defines [`PrivateGit`], the git directory that a sandboxed agent works in.
//!
//! The directory has its own refs, index and config over the clone's read-only objects. Once the
//! agent has had it, nothing in it is trusted: the host neither writes into it nor runs git in it,
//! except inside a sandbox.

use std::ffi::OsString;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use super::{LONG, Oid, Repo, RunRefs, Worktree};
use crate::error::Result;
use crate::model::run::Run;
use crate::sys::files;
use crate::sys::paths::RunDir;
use crate::sys::process::Command;

/// Looking at more refs than this on every poll would cost more than publishing does.
const MOST_WATCHED: usize = 2000;

/// A run's private git directory, with the clone and worktree that it belongs to.
pub struct PrivateGit {
    pub(super) repo: Repo,
    pub(super) worktree: Worktree,
    pub(super) branch: String,
    pub(super) refs: RunRefs,
    pub(super) dir: PathBuf,
    /// The folder that the host provides and the agent can only read.
    pub(super) given: PathBuf,
}

impl PrivateGit {
    pub fn of(run: &Run, files: &RunDir) -> Self {
        let repo = Repo::of(run);
        let worktree = Worktree::of(run);
        let refs = RunRefs::of(&run.id);
        Self {
            repo,
            worktree,
            branch: run.place.branch.clone(),
            refs,
            dir: files.git(),
            given: files.read_only_share(),
        }
    }

    pub fn exists(&self) -> bool {
        self.dir.is_dir()
    }

    /// The file that is mounted over the worktree's `.git`.
    pub fn pointer(&self) -> PathBuf {
        self.given.join("gitfile")
    }

    /// What a `.git` file says in order to lead git to this directory.
    pub(super) fn pointer_text(&self) -> Vec<u8> {
        [b"gitdir: ", self.dir.as_os_str().as_encoded_bytes(), b"\n"].concat()
    }

    pub(super) fn branch_ref(&self) -> String {
        format!("refs/heads/{}", self.branch)
    }

    /// Returns a value that changes whenever one of the agent's refs does. No link is followed and
    /// no file is opened to compute it.
    pub fn stamp(&self) -> u64 {
        let mut pending: Vec<_> = [
            "refs",
            "logs/refs/stash",
            "packed-refs",
            "HEAD",
            &self.branch_ref(),
        ]
        .map(|name| self.dir.join(name))
        .into();

        let mut hasher = DefaultHasher::new();
        for _ in 0..MOST_WATCHED {
            let Some(path) = pending.pop() else { break };
            let Ok(metadata) = path.symlink_metadata() else {
                continue;
            };
            files::stamp(&metadata).hash(&mut hasher);
            if metadata.is_dir() {
                pending.extend(files::entries(&path).take(MOST_WATCHED));
            }
        }
        hasher.finish()
    }

    /// Builds a command that runs a shell script in the sandbox that `sandbox_prefix` starts, with
    /// git pointed at the private directory.
    pub(super) fn script(&self, sandbox_prefix: &[OsString], script: &str) -> Command {
        let script = format!("GIT_DIR=$1; export GIT_DIR; shift; {script}");
        Command::from_argv(sandbox_prefix)
            .named("git in the sandbox")
            .args(["sh", "-c", &script, "sh"])
            .arg(&self.dir)
            .slow(LONG)
    }

    /// Gives the agent what a person committed on the host, and clears the agent's locks unless it
    /// `is_live`. Callers publish first, since this overwrites the agent's branch.
    pub fn catch_up(&self, sandbox_prefix: &[OsString], is_live: bool) -> Result<()> {
        const SCRIPT: &str = r#"test "$3" = live || rm -f "$GIT_DIR/index.lock" "$GIT_DIR/HEAD.lock" "$GIT_DIR/$1.lock"
            test "$(git rev-parse --quiet --verify "$1")" = "$2" && exit
            git update-ref -m "crew: follow the host" "$1" "$2" || exit
            test "$(git symbolic-ref --quiet HEAD)" = "$1" || exit 0
            cat > "$GIT_DIR/index.new" && mv "$GIT_DIR/index.new" "$GIT_DIR/index""#;

        let Some(tip) = self.repo.tip(&self.branch_ref())? else {
            return Ok(());
        };
        self.script(sandbox_prefix, SCRIPT)
            .arg(self.branch_ref())
            .args([tip.as_str(), if is_live { "live" } else { "stopped" }])
            .input(self.whole_index()?)
            .run()?;
        self.mark_published(&tip)
    }

    /// The worktree's index as one file, even where git keeps it split in two.
    pub(super) fn whole_index(&self) -> Result<Vec<u8>> {
        let admin = self.worktree.linked_admin_dir()?;
        let is_shared = |path: PathBuf| {
            path.file_name()
                .is_some_and(|name| name.as_encoded_bytes().starts_with(b"sharedindex."))
        };

        if files::entries(&admin).any(is_shared) {
            self.worktree
                .git(&["update-index", "--no-split-index"])?
                .run()?;
        }
        Ok(std::fs::read(admin.join("index"))?)
    }

    /// Records `tip` as the commit on which the agent's branch and the host's agree.
    pub(super) fn mark_published(&self, tip: &Oid) -> Result<()> {
        self.repo.set_refs([(&self.refs.published(), tip)])
    }
}
