//! Reads from a clone's remote, by asking where its branches are or by fetching them.

use std::time::Duration;

use super::{LONG, Oid, Repo, answer};
use crate::error::{Error, Result};
use crate::model::pull::Pull;

/// A transfer reports progress all the time, so this much silence means that it hangs.
const SILENCE: Duration = Duration::from_secs(30);

impl Repo {
    /// Whether the clone has the remote that crew is configured to use.
    pub fn has_remote(&self) -> Result<bool> {
        let key = format!("remote.{}.url", self.remote());
        Ok(answer(self.git(&["config", "--get", &key]))?.is_some())
    }

    pub fn has_any_remote(&self) -> Result<bool> {
        let has_configured = self
            .in_process(|repository| repository.find_remote(self.remote()).map(drop))
            .is_some();
        Ok(has_configured || !self.git(&["remote"]).text()?.is_empty())
    }

    pub fn remote_url(&self) -> Result<String> {
        self.git(&["remote", "get-url", "--", self.remote()]).text()
    }

    /// Every URL that names the remote, the one that git would use first. `url.*.insteadOf` can
    /// turn the one that is written into a mirror's, which says nothing of the repository.
    pub fn remote_urls(&self, for_pushing: bool) -> Vec<String> {
        let ask = self
            .git(&["remote", "get-url"])
            .args(for_pushing.then_some("--push"));
        let mut urls: Vec<String> = ask.args(["--", self.remote()]).text().into_iter().collect();

        let settings = self.remote_settings();
        let written = |name: &str| {
            let key = format!("remote.{}.{name}", self.remote());
            settings
                .iter()
                .find(|(known, _)| *known == key)
                .map(|(_, url)| url.clone())
        };
        urls.extend(
            written("pushurl")
                .filter(|_| for_pushing)
                .or_else(|| written("url")),
        );
        urls
    }

    /// The remote's HEAD as the clone last saw it.
    pub fn known_default_branch(&self) -> Result<Option<String>> {
        let Some(target) = self.symbolic_target(&self.tracking_ref("HEAD"))? else {
            return Ok(None);
        };
        Ok(target
            .strip_prefix(&self.tracking_ref(""))
            .map(str::to_owned))
    }

    /// Asks the remote which branch its HEAD names.
    pub(super) fn ask_default_branch(&self) -> Result<Option<String>> {
        let listing = self
            .git(&["ls-remote", "--symref", "--", self.remote(), "HEAD"])
            .slow(SILENCE)
            .text()?;
        let branch = listing.lines().find_map(|line| {
            line.strip_prefix("ref: refs/heads/")?
                .strip_suffix("\tHEAD")
        });
        Ok(branch.map(str::to_owned))
    }

    /// Brings the tracking ref of one branch up to date, and returns its tip.
    pub fn fetch(&self, branch: &str) -> Result<Oid> {
        let tracking = self.tracking_ref(branch);
        self.fetch_refspec(&format!("+refs/heads/{branch}:{tracking}"))?;
        self.tip(&tracking)?
            .ok_or_else(|| Error::new(format!("{tracking} is missing after the fetch")))
    }

    fn fetch_refspec(&self, refspec: &str) -> Result<()> {
        let options = [
            "fetch",
            "--progress",
            "--no-tags",
            "--no-recurse-submodules",
            "--no-write-fetch-head",
            "--no-auto-gc",
            "--",
        ];
        self.git(&options)
            .arg(self.remote())
            .arg(refspec)
            .slow(LONG)
            .silence(SILENCE)
            .run()
            .map(drop)
    }

    /// Returns the pull request's head, if the clone has it or can fetch it. GitHub keeps it under
    /// a ref of its own after its branch is gone.
    pub fn pull_head(&self, pull: &Pull) -> Option<Oid> {
        let head = Oid::parse(pull.head.as_deref()?).ok()?;
        let in_clone = || self.commit(head.as_str()).ok().flatten();
        in_clone().or_else(|| {
            self.fetch_refspec(&format!("refs/pull/{}/head", pull.number))
                .ok()?;
            in_clone()
        })
    }

    /// Asks the remote where `branch` is, and fetches it if it has moved. Returns its tip, or
    /// `None` if the remote has no such branch.
    pub fn fetch_if_present(&self, branch: &str) -> Result<Option<Oid>> {
        match self.remote_tip(branch)? {
            Some(tip) if self.tip(&self.tracking_ref(branch))?.as_ref() != Some(&tip) => {
                self.fetch(branch).map(Some)
            }
            tip => Ok(tip),
        }
    }

    /// Asks the remote where `branch` is.
    pub fn remote_tip(&self, branch: &str) -> Result<Option<Oid>> {
        if !self.has_any_remote()? {
            return Ok(None);
        }

        let name = format!("refs/heads/{branch}");
        let listing = self
            .git(&["ls-remote", "--", self.remote(), &name])
            .slow(SILENCE)
            .text()?;
        listing
            .lines()
            .filter_map(|line| line.split_once('\t'))
            .find(|(_, found)| *found == name)
            .map(|(oid, _)| Oid::parse(oid))
            .transpose()
    }
}
