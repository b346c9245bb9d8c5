//! Publishes an agent's work: brings what it committed in its private git directory to the clone.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::{LONG, Oid, PrivateGit, WorktreeCondition, git_with};
use crate::error::{Error, Result};
use crate::sys::{failpoint, files, hex};

/// Prints an object and a name on each line: every ref, a detached HEAD, every stash, what is
/// staged, and each LFS object.
const LIST: &str = r#"git for-each-ref --format='%(objectname) %(refname)' || exit
git symbolic-ref --quiet HEAD > /dev/null || git rev-list -n 1 --no-commit-header --format='%H HEAD' HEAD || exit
if git rev-parse --quiet --verify refs/stash > /dev/null; then
  git rev-list --walk-reflogs --no-commit-header --format='%H stash' refs/stash || exit
fi
if ! git diff-index --cached --quiet HEAD -- && index=$(mktemp); then
  cp "$GIT_DIR/index" "$index" && tree=$(GIT_INDEX_FILE=$index git write-tree) &&
    echo "$(git -c user.name=crew -c user.email=crew@localhost commit-tree --no-gpg-sign -p HEAD -m 'What was staged' "$tree") staged"
  rm -f "$index"
fi 2> /dev/null
for file in "$GIT_DIR"/lfs/objects/??/??/*; do test ! -f "$file" || echo "${file##*/} lfs"; done"#;

const MOST_REFS: usize = 1000;

/// What became of the agent's branch.
#[derive(Debug, PartialEq, Eq)]
pub enum Published {
    Nothing,
    Moved(Oid),
    /// A person moved the host's branch too. The agent's tip is under this ref.
    Diverged(String),
}

/// What the private git directory holds.
#[derive(Default)]
struct Listing {
    /// The tip of the run's branch.
    tip: Option<Oid>,
    /// The agent's other refs, by the name that each gets in the clone.
    others: BTreeMap<String, Oid>,
    large_files: Vec<Oid>,
}

impl PrivateGit {
    /// Brings the agent's branch, its other refs and its LFS objects to the clone. `base` is the
    /// commit that the run started from. Every step is safe to repeat. Callers take turns for each
    /// run.
    pub fn publish(&self, sandbox_prefix: &[OsString], base: Option<&str>) -> Result<Published> {
        let known = self.repo.refs(&[
            &self.branch_ref(),
            &self.refs.published(),
            &self.refs.agent(),
            &self.refs.diverged(),
            "refs/tags/",
        ])?;
        let listing = self.list(sandbox_prefix, &known, base)?;

        for oid in &listing.large_files {
            self.copy_large_file(sandbox_prefix, oid)?;
        }

        // The branch goes first and alone, so that nothing odd among the other refs can hold it up.
        let published = match &listing.tip {
            Some(tip) if known.get(&self.refs.published()) != Some(tip) => {
                self.publish_branch(sandbox_prefix, tip, &known)?
            }
            _ => Published::Nothing,
        };

        self.publish_others(sandbox_prefix, &listing, &known)?;
        Ok(published)
    }

    /// Makes the clone's copies of the agent's other refs match `listing`.
    fn publish_others(
        &self,
        sandbox_prefix: &[OsString],
        listing: &Listing,
        known: &BTreeMap<String, Oid>,
    ) -> Result<()> {
        let changed: Vec<_> = listing
            .others
            .iter()
            .filter(|(name, oid)| known.get(*name) != Some(oid))
            .collect();
        self.fetch(sandbox_prefix, changed.iter().map(|(_, oid)| *oid))?;

        // With the branch itself gone the directory is damaged, and a missing ref was not dropped
        // on purpose.
        let is_dropped = |name: &String| {
            listing.tip.is_some()
                && name.starts_with(&self.refs.agent())
                && !listing.others.contains_key(name)
        };
        self.repo
            .delete_refs(known.iter().filter(|(name, _)| is_dropped(name)))?;
        self.repo.set_refs(changed)
    }

    /// Lists the private git directory, less the other refs that hold nothing new.
    fn list(
        &self,
        sandbox_prefix: &[OsString],
        known: &BTreeMap<String, Oid>,
        base: Option<&str>,
    ) -> Result<Listing> {
        let printed = self
            .script(sandbox_prefix, LIST)
            .slow(Duration::from_secs(30))
            .text()?;

        let mut listing = Listing::default();
        for line in printed.lines() {
            let (oid, name) = line.split_once(' ').unwrap_or((line, ""));
            let oid = Oid::parse(oid)?;
            if name == "lfs" {
                listing.large_files.push(oid);
            } else if name == self.branch_ref() {
                listing.tip = Some(oid);
            } else if let Some(kept_as) = kept_name(name, &oid, known, base) {
                listing.others.insert(self.refs.agent() + &kept_as, oid);
            }
        }
        Ok(listing)
    }

    /// Moves the clone's branch to the agent's `tip`, unless that would drop a person's commits.
    fn publish_branch(
        &self,
        sandbox_prefix: &[OsString],
        tip: &Oid,
        known: &BTreeMap<String, Oid>,
    ) -> Result<Published> {
        self.fetch(sandbox_prefix, [tip])?;

        let host = known.get(&self.branch_ref());
        let is_ours_to_move = match host {
            Some(host) if Some(host) != known.get(&self.refs.published()) => {
                self.repo.is_ancestor(host, tip)?
            }
            _ => true,
        };
        if !is_ours_to_move {
            return self.keep_diverged(tip, host, known);
        }

        self.repo
            .move_ref(&self.branch_ref(), host, tip, "crew: publish")?;
        failpoint::reach("publish-moved");

        if matches!(self.worktree.condition()?, WorktreeCondition::Linked(_))
            && self.worktree.branch()?.as_ref() == Some(&self.branch)
        {
            // If an interrupted attempt has moved the branch already, the index is still at the
            // commit that was last published.
            let previous = host
                .filter(|host| *host != tip)
                .or(known.get(&self.refs.published()));
            self.worktree.follow(previous, tip)?;
        }
        self.mark_published(tip)?;
        Ok(Published::Moved(tip.clone()))
    }

    /// Keeps the agent's `tip` under a ref of its own, in place of the earlier such tips that it
    /// contains.
    fn keep_diverged(
        &self,
        tip: &Oid,
        host: Option<&Oid>,
        known: &BTreeMap<String, Oid>,
    ) -> Result<Published> {
        let prefix = self.refs.diverged();
        let name = format!("{prefix}{}", tip.short());
        if known.contains_key(&name) {
            return Ok(Published::Nothing);
        }
        if let Some(host) = host
            && self.repo.is_ancestor(tip, host)?
        {
            return Ok(Published::Nothing);
        }

        self.repo.set_refs([(&name, tip)])?;
        for (earlier_name, earlier) in known {
            if earlier_name.starts_with(&prefix) && self.repo.is_ancestor(earlier, tip)? {
                self.repo.delete_refs([(earlier_name, earlier)])?;
            }
        }
        Ok(Published::Diverged(name))
    }

    /// Fetches the `wanted` objects into the clone. The sending side runs in the sandbox, so the
    /// host only ever parses a pack.
    fn fetch<'a>(
        &self,
        sandbox_prefix: &[OsString],
        wanted: impl IntoIterator<Item = &'a Oid>,
    ) -> Result<()> {
        let wanted: BTreeSet<&Oid> = wanted.into_iter().collect();
        if wanted.len() > MOST_REFS {
            return Err(Error::new(format!(
                "the agent has made more than {MOST_REFS} refs"
            )));
        }
        if wanted.is_empty() {
            return Ok(());
        }

        let words = sandbox_prefix.iter().map(|word| word.to_string_lossy());
        let upload_pack = format!(
            "--upload-pack={} env GIT_PROTOCOL=version=2 git upload-pack --strict",
            shell_words::join(words)
        );
        let options = [
            "fetch",
            "--quiet",
            "--no-tags",
            "--no-recurse-submodules",
            "--no-write-fetch-head",
            "--no-auto-gc",
            "--stdin",
            &upload_pack,
        ];
        let settings = ["protocol.version=2", "protocol.file.allow=always"];
        let input: String = wanted.iter().map(|oid| format!("{oid}\n")).collect();

        git_with(self.repo.dir(), &settings, &options)
            .arg(&self.dir)
            .env("GIT_NO_LAZY_FETCH", "1")
            .input(input)
            .slow(LONG)
            .run()
            .map(drop)
    }

    /// Copies an LFS object to the clone. The object is read in the sandbox, and is kept only if it
    /// has the hash in its name.
    fn copy_large_file(&self, sandbox_prefix: &[OsString], oid: &Oid) -> Result<()> {
        let name = format!(
            "lfs/objects/{}/{}/{oid}",
            &oid.as_str()[..2],
            &oid.as_str()[2..4]
        );
        let target = self.repo.common_dir()?.join(&name);
        let Some(folder) = target.parent().filter(|_| !target.exists()) else {
            return Ok(());
        };

        files::private_dir(folder)?;
        let draft = tempfile::NamedTempFile::new_in(folder)?;
        self.script(sandbox_prefix, r#"cat "$GIT_DIR/$1""#)
            .arg(&name)
            .stdout_to(draft.reopen()?)
            .run()?;

        if sha256(draft.reopen()?)? != oid.as_str() {
            return Err(Error::new(format!(
                "the LFS object {oid} does not match its name"
            )));
        }
        Ok(draft.persist(target).map(drop)?)
    }
}

/// The name under [`RunRefs::agent`](super::RunRefs::agent) for an entry that [`LIST`] printed, or
/// `None` if the entry is not worth keeping.
fn kept_name(
    name: &str,
    oid: &Oid,
    known: &BTreeMap<String, Oid>,
    base: Option<&str>,
) -> Option<String> {
    let holds_nothing_new = name.starts_with("refs/remotes/")
        || known.get(name) == Some(oid)
        || base == Some(oid.as_str());
    match name {
        "stash" => Some(format!("stash/{}", oid.short())),
        "HEAD" | "staged" => Some(name.into()),
        // Each stash is listed by itself.
        "refs/stash" => None,
        _ if holds_nothing_new => None,
        _ => Some(name.strip_prefix("refs/").unwrap_or(name).into()),
    }
}

fn sha256(mut file: File) -> Result<String> {
    let mut hasher = Sha256::new();
    let mut buffer = [0; 1 << 14];
    while let read @ 1.. = file.read(&mut buffer)? {
        hasher.update(&buffer[..read]);
    }
    Ok(hex::encode(&hasher.finalize()))
}
