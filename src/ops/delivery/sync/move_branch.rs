//! Moves a run's branch together with its files. Git runs in the sandbox, since it obeys the
//! worktree's attributes and hooks.

use std::time::Duration;

use crate::adapters::git::{Oid, PrivateGit};
use crate::error::{Error, Result};
use crate::ops::delivery::session::DeliverySession;
use crate::ops::runs::worktree::{private_git, submodules};
use crate::output::text;
use crate::runtime::sandbox::JobStarter;
use crate::runtime::sandbox::submodules::Wanted;

const TIME_LIMIT: Duration = Duration::from_secs(600);

/// The status with which [`SCRIPT`] reports a conflict.
const CONFLICT: i32 = 3;

/// `$1` is a [`Move`], `$2` the commit, `$3` the branch that must be checked out, `$4` the remote
/// to fetch first, if any, `$5` the commit's name in a merge message, and `$6` the branch's tip. On
/// a conflict the script names the files and puts everything back.
const SCRIPT: &str = r#"test "$(git symbolic-ref --quiet --short HEAD)" = "$3" || { echo "$3 is not checked out"; exit 1; }
test -z "$4" || git fetch --quiet "$4"
if test "$1" = reset; then
  test "$(git rev-parse HEAD)" = "$6" || { echo "there is a new commit on $3"; exit 1; }
    git update-index -q --refresh
  git read-tree -m -u "$6" "$2" && exec git update-ref -m "crew: $5" HEAD "$2" "$6"
  exit 1
fi
if test "$1" = rebase; then said=$(git rebase --no-autosquash "$2" 2>&1); else said=$(git merge --no-edit -m "Merge $5" "$2" 2>&1); fi && exit
files=$(git diff --name-only --diff-filter=U)
git "$1" --abort 2> /dev/null
test -n "$files" || { echo "$said"; exit 1; }
echo "$files"; exit 3"#;

#[derive(Clone, Copy)]
pub enum Move {
    Merge,
    Rebase,
    /// The commit takes the place of the branch's tip, unless that has moved or a file is in the
    /// way.
    Reset,
}

impl Move {
    fn verb(self) -> &'static str {
        match self {
            Self::Merge => "merge",
            Self::Rebase => "rebase",
            Self::Reset => "reset",
        }
    }
}

impl DeliverySession<'_> {
    /// Brings `commit`, which is called `name`, into the branch that is at `tip`. Returns the new
    /// tip.
    pub fn move_branch(&mut self, how: Move, name: &str, commit: &Oid, tip: &Oid) -> Result<Oid> {
        let verb = how.verb();
        self.repo.prefetch_contents(tip, commit)?;
        self.access()?;

        let run = self.run.clone();
        let submodules =
            submodules::update_commands(self.crew, &run, commit.as_str(), Wanted::All)?;
        let mut remote = "";
        if PrivateGit::of(&run, &self.crew.machine.files(&run)).exists() {
            private_git::prepare_git(self.crew, &run)?;
            remote = &run.place.remote;
        }
        let arguments = [
            verb,
            commit.as_str(),
            &run.place.branch,
            remote,
            name,
            tip.as_str(),
        ];
        let done = self.access()?.script(SCRIPT, &arguments, TIME_LIMIT)?;

        match done.status {
            Some(0) => {
                for command in &submodules {
                    command.run(self.access()?)?;
                }
                let tip = self.tip()?;
                if self.repo.is_ancestor(commit, &tip)? {
                    Ok(tip)
                } else {
                    Err(Error::new(format!("the {verb} did not reach the branch")))
                }
            }
            Some(CONFLICT) => Err(conflict(name, done.output.lines(), commit)),
            _ => Err(Error::new(format!("cannot {verb} with {name}"))
                .with_output(&done.output)
                .hint("the branch is as it was; put that right, and try again")),
        }
    }
}

/// The error for a conflict with the branch `name`, which merging `to_merge` brings about.
pub fn conflict<'a>(name: &str, paths: impl Iterator<Item = &'a str>, to_merge: &Oid) -> Error {
    Error::new(format!(
        "{name} has moved, and conflicts with this work in {}",
        text::list(paths.take(20))
    ))
    .hint(format!(
        "nothing was changed; run `git merge {}`, resolve the conflicts, commit, and try again",
        to_merge.short()
    ))
}
