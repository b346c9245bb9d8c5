//! Finds the base of a run: the branch and commit that its work starts from.

use super::{Oid, Repo};
use crate::error::{Context, Error, Result};
use crate::model::run::Base;
use crate::output::text::quoted;
use crate::sys::wait;

impl Repo {
    /// Fetches the branch that new work starts from: `configured`, else the remote's HEAD, else
    /// `main`.
    pub fn fetch_base(&self, configured: Option<&str>) -> Result<Base> {
        if !self.has_any_remote()? {
            return self.local_base(configured);
        }

        let fetched = match (configured, self.known_default_branch()?) {
            (Some(branch), _) => self.fetch_as_base(branch),
            (None, Some(known)) => self.fetch_known_default(&known),
            (None, None) => self
                .ask_default_branch()
                .and_then(|branch| self.fetch_as_base(branch.as_deref().unwrap_or("main"))),
        };

        let hint = format!(
            "try `git -C {} fetch {}`",
            quoted(self.dir()),
            self.remote()
        );
        fetched
            .context(|| format!("cannot fetch from {}", self.remote()))
            .map_err(|error| error.hint(hint))
    }

    fn fetch_as_base(&self, branch: &str) -> Result<Base> {
        let fetched = self.fetch(branch)?;
        Ok(Base {
            commit: self.with_landed(branch, fetched)?.to_string(),
            branch: branch.to_owned(),
        })
    }

    /// Fetches the default branch that the clone knows of, and meanwhile asks the remote for its
    /// own, which may have changed since the clone was made.
    fn fetch_known_default(&self, known: &str) -> Result<Base> {
        match wait::both(|| self.ask_default_branch(), || self.fetch_as_base(known)) {
            (Ok(Some(current)), _) if current != known => self.fetch_as_base(&current),
            (_, fetched) => fetched,
        }
    }

    /// In a repository with no remote at all, work starts from the clone's own branch.
    fn local_base(&self, configured: Option<&str>) -> Result<Base> {
        let head = self.symbolic_target("HEAD")?;
        let checked_out = head
            .as_deref()
            .map(|name| name.trim_start_matches("refs/heads/"));
        let candidates = match configured {
            Some(branch) => vec![branch],
            None => ["main", "master"].into_iter().chain(checked_out).collect(),
        };

        for branch in candidates {
            if let Ok(Some(tip)) = self.tip(&format!("refs/heads/{branch}")) {
                return Ok(Base {
                    commit: tip.to_string(),
                    branch: branch.to_owned(),
                });
            }
        }

        let message = format!("{} has no branch to start from", self.dir().display());
        Err(Error::new(message).hint("set git.defaultBranch"))
    }

    /// Returns the landed commit in place of `fetched` where it is ahead: what
    /// `crew finish --local` has merged and nobody has pushed yet is part of the base.
    fn with_landed(&self, branch: &str, fetched: Oid) -> Result<Oid> {
        let Some(landed) = self.tip(&Self::landed_ref(branch))? else {
            return Ok(fetched);
        };
        let Some(local) = self.tip(&format!("refs/heads/{branch}"))? else {
            return Ok(fetched);
        };

        if self.is_ancestor(&fetched, &landed)? && self.is_ancestor(&landed, &local)? {
            Ok(landed)
        } else {
            Ok(fetched)
        }
    }
}
