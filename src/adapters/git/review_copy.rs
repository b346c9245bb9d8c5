//! Writes the throw-away repository in which a reviewer reads a commit.

use std::collections::BTreeMap;
use std::path::Path;

use super::config_file::{format_settings, setting};
use super::stand_in::write_repository;
use super::{Oid, PrivateGit, settings};
use crate::error::Result;
use crate::sys::files;

const BRANCH: &str = "refs/heads/review";

/// The reviewer's prompt names this branch.
const BASE: &str = "refs/heads/base";

impl PrivateGit {
    /// Makes this directory a repository that has `tip` as its HEAD, with an empty `folder` as its
    /// worktree. A checkout there leaves out every file and folder with one of the `hidden` names.
    pub fn prepare_review_copy(
        &self,
        folder: &Path,
        base: &Oid,
        tip: &Oid,
        hidden: &[&str],
    ) -> Result<()> {
        let mut own = format_settings(&settings(self.repo.dir())?);
        own.push(setting("core.bare", "false"));
        own.push(setting("core.sparsecheckout", "true"));
        // On some file systems a name in any case is found under the hidden one.
        let any_case = |name: &str| -> String {
            name.chars()
                .map(|c| format!("[{}{}]", c.to_ascii_lowercase(), c.to_ascii_uppercase()))
                .collect()
        };
        let mut patterns = String::from("/*\n");
        for name in hidden {
            patterns += &format!("!{}\n", any_case(name));
        }

        let refs = BTreeMap::from([
            (BRANCH.to_owned(), tip.clone()),
            (BASE.to_owned(), base.clone()),
        ]);
        write_repository(&self.dir, &self.repo.common_dir()?, BRANCH, &refs, &own)?;
        files::write(&self.dir.join("info/sparse-checkout"), patterns)?;

        let pointer = self.pointer_text();
        files::write(&self.pointer(), &pointer)?;
        files::write(&folder.join(".git"), &pointer)
    }
}
