//! Checks out a worktree's submodules from inside its sandbox, since git obeys their hooks and
//! attributes.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::JobStarter;
use crate::error::{Error, Result};
use crate::output::text;

const TIME_LIMIT: Duration = Duration::from_secs(30 * 60);

/// The arguments are the fields of a [`SubmoduleCommand`], in order. A submodule that the branch
/// does not have is passed over.
const SCRIPT: &str = r#"export GIT_LITERAL_PATHSPECS=1
test -e "./$1/.git" && cd "./$1" || exit 0
case $(git ls-files --stage -- "$2") in 160000*) ;; *) exit 0 ;; esac
if test -e "$2/.git"; then test "$5" = all || exit 0; fi
git -c protocol.file.allow=always -c "submodule.$3.url=$4" submodule --quiet update --init --checkout -- "$2" || exit
test -z "$6" || git -C "$2" remote set-url origin "$(git config --file "$6" remote.origin.url)""#;

/// Which submodules are checked out.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Wanted {
    /// Those that have no files yet. The others are the agent's.
    Missing,
    /// Every one, at the commit that the branch names. The caller knows that none holds work.
    All,
}

/// What checks out one submodule.
#[derive(Serialize, Deserialize)]
pub struct SubmoduleCommand {
    /// The submodule that this one is in, from the top of the worktree.
    pub parent: PathBuf,
    pub path: PathBuf,
    pub name: String,
    pub stand_in: PathBuf,
    pub wanted: Wanted,
    /// The config from which it takes its real remote afterwards, for an agent that can reach that.
    pub real_config: Option<PathBuf>,
}

impl SubmoduleCommand {
    pub fn run(&self, sandbox: &impl JobStarter) -> Result<()> {
        let wanted = match self.wanted {
            Wanted::Missing => "missing",
            Wanted::All => "all",
        };
        let arguments = [
            self.parent.as_os_str(),
            self.path.as_os_str(),
            self.name.as_ref(),
            self.stand_in.as_os_str(),
            wanted.as_ref(),
            self.real_config
                .as_deref()
                .unwrap_or("".as_ref())
                .as_os_str(),
        ];

        let done = sandbox.script(SCRIPT, &arguments, TIME_LIMIT)?;
        if done.status == Some(0) {
            return Ok(());
        }
        let folder = self.parent.join(&self.path);
        Err(Error::new(text::line(&text::last_lines(&done.output, 2)))
            .within(format!("cannot check out the submodule {}", folder.display()))
            .hint("a person can run `git submodule update --init --recursive` in the clone, after a pull"))
    }
}
