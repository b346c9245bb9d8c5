//! Lands a run's commits on a local branch of the clone, for `crew finish --local`.

use std::path::Path;

use super::{LONG, Oid, Repo, git_with, settings, without_filters};
use crate::error::{Context, Result};

impl Repo {
    /// Moves the local `branch` forward from `from` to `to`. Where it is checked out, the files
    /// follow, and git refuses if that would touch one that a person has changed.
    pub fn land(&self, branch: &str, from: Option<&Oid>, to: &Oid) -> Result<()> {
        let moved = match self.checkout_of(branch)? {
            None => {
                let name = format!("refs/heads/{branch}");
                self.move_ref(&name, from, to, "crew: finish --local")
            }
            Some(folder) => fast_forward(&folder, &without_filters(&settings(&folder)?), to),
        };
        moved
            .context(|| format!("cannot move {branch}"))
            .map_err(|error| error.hint("commit or stash the changes that are in the way"))?;

        self.set_refs([(&Self::landed_ref(branch), to)])
    }

    /// Whether `tip` has commits that were landed on the local `branch` and that the remote's
    /// lacks.
    pub fn has_unpushed_base(&self, branch: &str, tip: &Oid) -> Result<bool> {
        let landed = self.tip(&Self::landed_ref(branch))?;
        let remote = self.tip(&self.tracking_ref(branch))?;
        let Some((landed, remote)) = landed.zip(remote) else {
            return Ok(false);
        };

        let Some(shared) = self.merge_base(landed.as_str(), tip.as_str())? else {
            return Ok(false);
        };
        Ok(!self.is_ancestor(&shared, &remote)?)
    }

    /// The ref that records where `crew finish --local` last left `branch`.
    pub fn landed_ref(branch: &str) -> String {
        format!("refs/crew/landed/{branch}")
    }
}

/// Moves the branch that is checked out in `folder` forward to `to`, together with its files.
fn fast_forward(folder: &Path, settings: &[String], to: &Oid) -> Result<()> {
    let arguments = [
        "merge",
        "--quiet",
        "--ff-only",
        "--no-autostash",
        "--no-overwrite-ignore",
        to.as_str(),
    ];
    git_with(folder, settings, &arguments)
        .slow(LONG)
        .run()
        .map(drop)
}
