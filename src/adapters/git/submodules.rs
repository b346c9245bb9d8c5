//! Finds the submodules that the user has in their clone, and readies each for a worktree to take
//! with no network and no credentials.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use super::config_file::{Settings, setting};
use super::stand_in::{as_on_remote, bare_settings, write_repository};
use super::{LONG, Oid, Repo, answer, git, path_from};
use crate::error::Result;
use crate::sys::process::Command;
use crate::sys::{files, paths};

/// A submodule that has its files in the clone.
#[derive(Clone)]
pub struct Submodule {
    pub name: String,
    /// The submodule that this one is in, from the top of the checkout. It is empty for the top.
    pub parent: PathBuf,
    /// Its folder, from its parent's.
    pub path: PathBuf,
    pub git_dir: PathBuf,
}

impl Submodule {
    /// The repository that stands in for its remote, among the files that a run is `given`.
    pub fn stand_in(&self, given: &Path) -> PathBuf {
        stand_in_of(&self.git_dir, given)
    }

    /// Fetches `commit` unless the clone's copy has it, as when the user has not pulled lately. A
    /// failure shows when the submodule is checked out.
    fn fetch_if_missing(&self, commit: &Oid) {
        let name = format!("{commit}^{{commit}}");
        let has_it = || {
            in_git_dir(&self.git_dir, &["cat-file", "-e", &name])
                .run()
                .is_ok()
        };
        let fetch = [
            "fetch",
            "--quiet",
            "--no-recurse-submodules",
            "--no-write-fetch-head",
            "origin",
        ];
        // Not every server gives a commit that is asked for by its name.
        for wanted in [None, Some(commit.as_str())] {
            if !has_it() {
                let _ = in_git_dir(&self.git_dir, &fetch)
                    .args(wanted)
                    .slow(LONG)
                    .run();
            }
        }
    }
}

impl Repo {
    /// The clone's submodules at any depth, each after the one that it is in.
    pub fn submodules(&self) -> Vec<Submodule> {
        let mut found = submodules_in(self.dir(), Path::new(""));
        let mut next = 0;
        while let Some(outer) = found.get(next) {
            found.extend(submodules_in(self.dir(), &outer.parent.join(&outer.path)));
            next += 1;
        }
        found
    }

    /// Writes a stand-in for each of the clone's submodules that `revision` has, with the commit
    /// that it names there. Returns those submodules.
    pub fn ready_submodules(&self, revision: &str, given: &Path) -> Result<Vec<Submodule>> {
        let mut commits =
            BTreeMap::from([(PathBuf::new(), (self.common_dir()?, revision.to_owned()))]);
        let mut ready = Vec::new();

        for submodule in self.submodules() {
            let Some((git_dir, outer_commit)) = commits.get(&submodule.parent) else {
                continue;
            };
            let gitlink = format!("{outer_commit}:{}", submodule.path.display());
            let Some(commit) = answer(in_git_dir(
                git_dir,
                &["rev-parse", "--quiet", "--verify", &gitlink],
            ))?
            else {
                continue;
            };

            let pinned = Oid::parse(&commit)?;
            submodule.fetch_if_missing(&pinned);
            write_stand_in(&submodule.git_dir, given, Some(&pinned))?;
            commits.insert(
                submodule.parent.join(&submodule.path),
                (submodule.git_dir.clone(), commit),
            );
            ready.push(submodule);
        }
        Ok(ready)
    }

    /// Returns the settings that point each submodule which the clone has ever fetched at its
    /// stand-in, and writes those that are missing. With them `git submodule update --init` works
    /// for one that the user does not have checked out, too.
    pub(super) fn submodule_urls(&self, given: &Path) -> Result<Settings> {
        let mut git_dirs = self.fetched_submodules()?;
        let at_the_top = self
            .submodules()
            .into_iter()
            .filter(|submodule| submodule.parent == Path::new(""));
        git_dirs.extend(at_the_top.map(|submodule| (submodule.name, submodule.git_dir)));

        let mut urls = Settings::new();
        for (name, git_dir) in git_dirs {
            let stand_in = stand_in_of(&git_dir, given);
            if !stand_in.exists() {
                write_stand_in(&git_dir, given, None)?;
            }
            urls.push(setting(
                &format!("submodule.{name}.url"),
                &stand_in.to_string_lossy(),
            ));
        }
        Ok(urls)
    }

    /// The git directory of each submodule that the clone has fetched, by its name.
    pub(super) fn fetched_submodules(&self) -> Result<BTreeMap<String, PathBuf>> {
        let root = self.common_dir()?.join("modules");
        let mut pending = vec![root.clone()];
        let mut found = BTreeMap::new();

        while let Some(folder) = pending.pop() {
            match folder.strip_prefix(&root) {
                Ok(name) if folder.join("HEAD").is_file() => {
                    found.insert(name.to_string_lossy().into_owned(), folder.clone());
                }
                _ => pending.extend(
                    files::entries(&folder).filter(|path| path.is_dir() && !path.is_symlink()),
                ),
            }
        }
        Ok(found)
    }
}

/// The submodules that the repository at `parent` in the `clone` lists, and that are checked out.
fn submodules_in(clone: &Path, parent: &Path) -> Vec<Submodule> {
    let folder = clone.join(parent);
    let mut paths = BTreeMap::new();
    let listed = folder.join(".gitmodules");
    if listed.is_file()
        && let Ok(config) = git2::Config::open(&listed)
        && let Ok(entries) = config.entries(Some(r"^submodule\..*\.path$"))
    {
        let _ = entries.for_each(|entry| {
            let key = String::from_utf8_lossy(entry.name_bytes());
            let name = key
                .strip_prefix("submodule.")
                .and_then(|rest| rest.strip_suffix(".path"));
            if let Some(name) = name.filter(|_| entry.has_value()) {
                paths.insert(name.to_owned(), path_from(entry.value_bytes()));
            }
        });
    }

    let submodule = |(name, path): (String, PathBuf)| {
        let is_below = path
            .components()
            .all(|part| matches!(part, Component::Normal(_)))
            && files::real(&folder.join(&path)) == files::real(&folder).join(&path)
            && path != Path::new("");
        Some(Submodule {
            git_dir: git_dir_of(&folder.join(&path)).filter(|_| is_below)?,
            name,
            parent: parent.to_owned(),
            path,
        })
    };
    paths.into_iter().filter_map(submodule).collect()
}

fn git_dir_of(checkout: &Path) -> Option<PathBuf> {
    let dot_git = checkout.join(".git");
    let git_dir = match std::fs::read(&dot_git) {
        Ok(pointer) => checkout.join(path_from(
            pointer.strip_prefix(b"gitdir: ")?.trim_ascii_end(),
        )),
        Err(_) => dot_git,
    };
    git_dir
        .join("HEAD")
        .is_file()
        .then(|| files::real(&git_dir))
}

fn stand_in_of(git_dir: &Path, given: &Path) -> PathBuf {
    given.join(format!("submodule-{}.git", paths::path_hash(git_dir)))
}

/// The `pinned` commit gets a branch, or one that only a tag leads to would look like unpushed
/// work.
fn write_stand_in(git_dir: &Path, given: &Path, pinned: Option<&Oid>) -> Result<()> {
    let format = "--format=%(refname) %(objectname)";
    let listing = in_git_dir(
        git_dir,
        &["for-each-ref", format, "refs/remotes/", "refs/tags/"],
    )
    .text()?;
    let known = listing
        .lines()
        .filter_map(|line| line.split_once(' '))
        .map(|(name, oid)| Ok((name.to_owned(), Oid::parse(oid)?)))
        .collect::<Result<_>>()?;

    let mut refs = as_on_remote(&known, "refs/remotes/origin/");
    let has = |oid: &&Oid| {
        in_git_dir(git_dir, &["cat-file", "-e", oid.as_str()])
            .run()
            .is_ok()
    };
    refs.extend(
        pinned
            .filter(has)
            .map(|oid| (format!("refs/heads/pinned-{}", oid.short()), oid.clone())),
    );
    let head = refs.keys().next().map_or("refs/heads/main", String::as_str);

    let is_sha256 = refs.values().any(|oid| oid.as_str().len() == 64);
    let format = Vec::from_iter(is_sha256.then(|| setting("extensions.objectformat", "sha256")));
    write_repository(
        &stand_in_of(git_dir, given),
        git_dir,
        head,
        &refs,
        &bare_settings(&format),
    )
}

fn in_git_dir(git_dir: &Path, arguments: &[&str]) -> Command {
    git(git_dir, arguments)
        .env("GIT_DIR", git_dir)
        .env("GIT_WORK_TREE", git_dir)
}
