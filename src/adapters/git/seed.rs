//! Creates a run's private git directory, by writing it as plain files.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use super::config_file::{Settings, format_settings, render, setting};
use super::stand_in::{copy_if_present, write_repository};
use super::{Oid, PrivateGit, filters, settings};
use crate::error::{Context, Error, Result};
use crate::sys::{files, paths};

/// The host's settings that the private directory gets too, chiefly those that decide how files are
/// read and written. None can hold a credential.
const CARRIED: [&str; 13] = [
    "core.autocrlf",
    "core.eol",
    "core.safecrlf",
    "core.filemode",
    "core.symlinks",
    "core.ignorecase",
    "core.precomposeunicode",
    "core.sparsecheckout",
    "core.sparsecheckoutcone",
    "index.sparse",
    "user.name",
    "user.email",
    "commit.cleanup",
];

impl PrivateGit {
    /// Creates the private directory unless it exists, and brings its stand-in remote up to date.
    /// `home` is the run's home folder. With a `real_remote`, the agent pushes there by itself.
    pub fn prepare(
        &self,
        base_branch: Option<&str>,
        home: &Path,
        real_remote: Option<&str>,
    ) -> Result<()> {
        let common = self.repo.common_dir()?;
        let host = settings(&self.worktree.path)?;
        let clone_refs = self
            .repo
            .refs(&[&self.repo.tracking_ref(""), "refs/tags/"])?;

        self.write_remote(&common, &host, &clone_refs, base_branch)?;
        let remote_config = render(&self.remote_settings(real_remote));
        files::write(&self.given.join("remote.config"), remote_config)?;
        let submodule_urls = self.repo.submodule_urls(&self.given)?;
        if self.exists() {
            return Ok(());
        }

        let tip = self
            .repo
            .tip(&self.branch_ref())?
            .ok_or_else(|| Error::new(format!("the branch {} is gone", self.branch)))?;
        let refs = self.initial_refs(clone_refs, base_branch, &tip);
        let mut own = self.own_settings(&host);
        own.extend(submodule_urls);

        // The directory gets its name last, so that one which exists is whole.
        let draft = self.dir.with_added_extension("draft");
        files::remove(&draft)?;
        write_repository(&draft, &common, &self.branch_ref(), &refs, &own)?;
        if let Some(branch) = base_branch {
            let target = format!("ref: {}\n", self.repo.tracking_ref(branch));
            files::write(&draft.join(self.repo.tracking_ref("HEAD")), target)?;
        }
        self.write_worktree_state(&draft, &common, &host)?;
        self.copy_hooks(&draft, &common, &host)?;

        files::write(&self.pointer(), self.pointer_text())?;
        files::write(&home.join(".gitconfig"), render(&global_settings(host)))?;
        self.mark_published(&tip)?;
        fs::rename(&draft, &self.dir).context(|| format!("cannot create {}", self.dir.display()))
    }

    /// Returns the clone's tracking refs and tags, with the base branch and the run's branch added.
    fn initial_refs(
        &self,
        mut refs: BTreeMap<String, Oid>,
        base_branch: Option<&str>,
        tip: &Oid,
    ) -> BTreeMap<String, Oid> {
        if let Some(branch) = base_branch
            && let Some(base_tip) = refs.get(&self.repo.tracking_ref(branch)).cloned()
        {
            refs.insert(format!("refs/heads/{branch}"), base_tip);
        }
        refs.insert(self.branch_ref(), tip.clone());
        refs.remove(&self.repo.tracking_ref("HEAD"));
        refs
    }

    /// The settings that point the private directory at the `real` remote, or else at the stand-in.
    fn remote_settings(&self, real: Option<&str>) -> Settings {
        const REFUSE: &str = "f() { echo 'This sandbox holds no credentials, and cannot push. \
            Commit, then run: crew finish' >&2; exit 1; }; f";
        const SIGN_IN: &str = "!f() { test \"$1\" != get || \
            printf 'username=x-access-token\\npassword=%s\\n' \"$(crew token)\"; }; f";

        match real {
            Some(url) => vec![
                self.remote_setting("url", url),
                setting("credential.helper", SIGN_IN),
            ],
            None => vec![
                self.remote_setting("url", &self.remote_dir().to_string_lossy()),
                self.remote_setting("receivepack", REFUSE),
            ],
        }
    }

    fn remote_setting(&self, name: &str, value: &str) -> (String, String) {
        setting(&format!("remote.{}.{name}", self.repo.remote()), value)
    }

    /// The private directory's own config, given the settings that apply on the `host`.
    fn own_settings(&self, host: &Settings) -> Settings {
        let is_carried = |(key, value): &&(String, String)| {
            CARRIED.contains(&key.as_str())
                || filters::name_of(key).is_some_and(|name| !filters::holds_a_key(host, name))
                || (key == "core.hookspath" && !value.starts_with(['/', '~']))
        };
        let mut own = format_settings(host);
        own.push(setting("core.bare", "false"));
        own.push(setting("core.logallrefupdates", "true"));
        own.extend(host.iter().filter(is_carried).cloned());

        let remote_config = self.given.join("remote.config");
        let refspec = format!("+refs/heads/*:{}", self.repo.tracking_ref("*"));
        own.push(setting("include.path", &remote_config.to_string_lossy()));
        own.push(self.remote_setting("fetch", &refspec));
        if is_partial(host) {
            own.push(self.remote_setting("promisor", "true"));
        }
        own
    }

    /// Copies into `draft` the worktree's index and the files that decide which paths git sees.
    fn write_worktree_state(&self, draft: &Path, common: &Path, host: &Settings) -> Result<()> {
        let admin = self.worktree.linked_admin_dir()?;
        files::write(&draft.join("index"), self.whole_index()?)?;
        fs::File::options()
            .write(true)
            .open(draft.join("index"))?
            .set_modified(admin.join("index").metadata()?.modified()?)?;

        copy_if_present(
            &admin.join("info/sparse-checkout"),
            &draft.join("info/sparse-checkout"),
        )?;
        copy_if_present(
            &common.join("info/attributes"),
            &draft.join("info/attributes"),
        )?;

        let personal = match host.iter().rfind(|(key, _)| key == "core.excludesfile") {
            Some((_, path)) => paths::expand(path, self.repo.dir())?,
            None => paths::config_dir()?.with_file_name("git/ignore"),
        };
        let excludes =
            [personal, common.join("info/exclude")].map(|path| fs::read(path).unwrap_or_default());
        files::write(&draft.join("info/exclude"), excludes.join(&b'\n'))
    }
}

fn is_partial(host: &Settings) -> bool {
    host.iter()
        .any(|(key, _)| key == "extensions.partialclone" || key.ends_with(".promisor"))
}

/// The run's global config. It serves any other repository that the agent makes, and the
/// submodules' stand-in remotes.
fn global_settings(host: Settings) -> Settings {
    let mut global: Settings = host
        .into_iter()
        .filter(|(key, _)| key == "user.name" || key == "user.email")
        .collect();
    global.push(setting("protocol.file.allow", "always"));
    global
}
