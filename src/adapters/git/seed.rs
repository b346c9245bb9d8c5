//! Writes the private git directory, and the read-only stand-in for its remote, as plain files.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::{Oid, PrivateGit, git, settings};
use crate::error::{Context, Error, Result};
use crate::sys::{files, paths};

/// The settings that decide how files are read and written. None can hold a credential.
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

type Settings = Vec<(String, String)>;

impl PrivateGit {
    /// Creates the directory unless it exists, and brings its remote up to date. `home` is the run's.
    /// With a `real_remote`, the agent pushes there by itself.
    pub fn prepare(
        &self,
        base_branch: Option<&str>,
        home: &Path,
        real_remote: Option<&str>,
    ) -> Result<()> {
        let common = self.repo.common_dir()?;
        let host = settings(&self.worktree.path)?;
        let refs = self
            .repo
            .refs(&[&self.repo.tracking_ref(""), "refs/tags/"])?;
        self.write_remote(&common, &host, &refs, base_branch)?;
        files::write(
            &self.given.join("remote.config"),
            render(&self.remote_settings(real_remote)),
        )?;
        let submodules = self.write_submodule_remotes()?;
        if self.exists() {
            return Ok(());
        }
        let tip = self
            .repo
            .tip(&self.branch_ref())?
            .ok_or_else(|| Error::new(format!("the branch {} is gone", self.branch)))?;
        let mut refs = refs;
        let base = base_branch.and_then(|branch| {
            Some((
                format!("refs/heads/{branch}"),
                refs.get(&self.repo.tracking_ref(branch))?.clone(),
            ))
        });
        refs.extend(base.into_iter().chain([(self.branch_ref(), tip.clone())]));
        refs.remove(&self.repo.tracking_ref("HEAD"));

        let draft = self.dir.with_added_extension("draft");
        files::remove(&draft)?;
        let mut own = self.own_settings(&host);
        own.extend(submodules);
        write_repository(&draft, &common, &self.branch_ref(), &refs, &own)?;
        if let Some(branch) = base_branch {
            files::write(
                &draft.join(self.repo.tracking_ref("HEAD")),
                format!("ref: {}\n", self.repo.tracking_ref(branch)),
            )?;
        }
        self.write_worktree_state(&draft, &common, &host)?;
        files::write(
            &self.pointer(),
            [b"gitdir: ", self.dir.as_os_str().as_encoded_bytes(), b"\n"].concat(),
        )?;
        // For any other repository that the agent makes, and for the submodules' stand-in remotes.
        let mut global: Settings = host
            .into_iter()
            .filter(|(key, _)| key == "user.name" || key == "user.email")
            .collect();
        global.push(setting("protocol.file.allow", "always"));
        files::write(&home.join(".gitconfig"), render(&global))?;
        self.mark_published(&tip)?;
        fs::rename(&draft, &self.dir).context(|| format!("cannot create {}", self.dir.display()))
    }

    fn remote_dir(&self) -> PathBuf {
        self.given.join("remote.git")
    }

    fn remote_settings(&self, real: Option<&str>) -> Settings {
        const REFUSE: &str = "f() { echo 'This sandbox holds no credentials, and cannot push. Commit, then run: crew finish' >&2; exit 1; }; f";
        const SIGN_IN: &str = "!f() { test \"$1\" != get || printf 'username=x-access-token\\npassword=%s\\n' \"$(crew token)\"; }; f";
        let key = |name: &str| format!("remote.{}.{name}", self.repo.remote());
        match real {
            Some(url) => vec![
                setting(&key("url"), url),
                setting("credential.helper", SIGN_IN),
            ],
            None => {
                vec![
                    setting(&key("url"), &self.remote_dir().to_string_lossy()),
                    setting(&key("receivepack"), REFUSE),
                ]
            }
        }
    }

    fn own_settings(&self, host: &Settings) -> Settings {
        let remote = |key: &str, value: &str| {
            setting(&format!("remote.{}.{key}", self.repo.remote()), value)
        };
        let is_carried = |(key, value): &&(String, String)| {
            CARRIED.contains(&key.as_str())
                || key.starts_with("filter.")
                || (key == "core.hookspath" && !value.starts_with(['/', '~']))
        };
        let mut own = format_settings(host);
        own.extend([
            setting("core.bare", "false"),
            setting("core.logallrefupdates", "true"),
        ]);
        own.extend(host.iter().filter(is_carried).cloned());
        own.push(setting(
            "include.path",
            &self.given.join("remote.config").to_string_lossy(),
        ));
        own.push(remote(
            "fetch",
            &format!("+refs/heads/*:{}", self.repo.tracking_ref("*")),
        ));
        if is_partial(host) {
            own.push(remote("promisor", "true"));
        }
        own
    }

    /// The index, and what decides which files git sees.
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

    fn write_remote(
        &self,
        common: &Path,
        host: &Settings,
        refs: &BTreeMap<String, Oid>,
        base_branch: Option<&str>,
    ) -> Result<()> {
        let head = format!("refs/heads/{}", base_branch.unwrap_or("main"));
        write_repository(
            &self.remote_dir(),
            common,
            &head,
            &as_on_remote(refs, &self.repo.tracking_ref("")),
            &bare_settings(host),
        )
    }

    /// Lets `git submodule update --init` work with no network, for the submodules that the clone has.
    fn write_submodule_remotes(&self) -> Result<Settings> {
        let mut urls = Settings::new();
        for (number, (name, git_dir)) in self.repo.submodule_dirs()?.into_iter().enumerate() {
            let list = git(
                &git_dir,
                &[
                    "for-each-ref",
                    "--format=%(refname) %(objectname)",
                    "refs/remotes/",
                    "refs/tags/",
                ],
            );
            let listing = list
                .env("GIT_DIR", &git_dir)
                .env("GIT_WORK_TREE", &git_dir)
                .text()?;
            let refs = listing
                .lines()
                .filter_map(|line| line.split_once(' '))
                .map(|(name, oid)| Ok((name.to_owned(), Oid::parse(oid)?)));
            let refs = as_on_remote(&refs.collect::<Result<_>>()?, "refs/remotes/origin/");
            let head = refs
                .keys()
                .next()
                .cloned()
                .unwrap_or_else(|| "refs/heads/main".into());
            let remote = self.given.join(format!("submodule-{number}.git"));
            write_repository(
                &remote,
                &git_dir,
                &head,
                &refs,
                &bare_settings(&Settings::new()),
            )?;
            urls.push(setting(
                &format!("submodule.{name}.url"),
                &remote.to_string_lossy(),
            ));
        }
        Ok(urls)
    }
}

/// Tracking refs under `prefix` as the branches that they follow, and tags as they are.
fn as_on_remote(refs: &BTreeMap<String, Oid>, prefix: &str) -> BTreeMap<String, Oid> {
    let renamed = |(name, oid): (&String, &Oid)| match name.strip_prefix(prefix) {
        Some("HEAD") => None,
        Some(branch) => Some((format!("refs/heads/{branch}"), oid.clone())),
        None => name
            .starts_with("refs/tags/")
            .then(|| (name.clone(), oid.clone())),
    };
    refs.iter().filter_map(renamed).collect()
}

/// A repository with no objects of its own, over those of the git directory `lender`.
fn write_repository(
    dir: &Path,
    lender: &Path,
    head: &str,
    refs: &BTreeMap<String, Oid>,
    settings: &Settings,
) -> Result<()> {
    files::private_dir(&dir.join("refs"))?;
    files::write(
        &dir.join("objects/info/alternates"),
        [lender.join("objects").as_os_str().as_encoded_bytes(), b"\n"].concat(),
    )?;
    copy_if_present(&lender.join("shallow"), &dir.join("shallow"))?;
    files::write(&dir.join("config"), render(settings))?;
    files::write(
        &dir.join("packed-refs"),
        refs.iter()
            .map(|(name, oid)| format!("{oid} {name}\n"))
            .collect::<String>(),
    )?;
    files::write(&dir.join("HEAD"), format!("ref: {head}\n"))
}

fn copy_if_present(from: &Path, to: &Path) -> Result<()> {
    fs::read(from).map_or(Ok(()), |content| files::write(to, content))
}

fn setting(key: &str, value: &str) -> (String, String) {
    (key.to_owned(), value.to_owned())
}

fn is_partial(host: &Settings) -> bool {
    host.iter()
        .any(|(key, _)| key == "extensions.partialclone" || key.ends_with(".promisor"))
}

fn format_settings(host: &Settings) -> Settings {
    let hash = host
        .iter()
        .filter(|(key, _)| key == "extensions.objectformat")
        .cloned();
    std::iter::once(setting("core.repositoryformatversion", "1"))
        .chain(hash)
        .collect()
}

fn bare_settings(host: &Settings) -> Settings {
    [
        format_settings(host),
        vec![
            setting("core.bare", "true"),
            setting("uploadpack.allowanysha1inwant", "true"),
        ],
    ]
    .concat()
}

fn render(settings: &Settings) -> String {
    let quoted = |text: &str| {
        format!(
            "\"{}\"",
            text.replace('\\', "\\\\")
                .replace('"', "\\\"")
                .replace('\n', "\\n")
        )
    };
    let entry = |(key, value): &(String, String)| {
        let (section, name) = key.rsplit_once('.')?;
        let header = section
            .split_once('.')
            .map_or(section.to_owned(), |(section, part)| {
                format!("{section} {}", quoted(part))
            });
        Some(format!("[{header}]\n\t{name} = {}\n", quoted(value)))
    };
    settings.iter().filter_map(entry).collect()
}
