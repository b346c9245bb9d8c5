//! Reads commits and writes copies of them, signed if the user's git config says so.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use super::{Oid, Repo, answer};
use crate::error::{Error, Result};

/// Long enough for a person to touch a key or type a passphrase.
const SIGNING_LIMIT: Duration = Duration::from_secs(60);

/// What a copy of a commit is made from.
pub(super) struct CommitText {
    tree: Oid,
    pub parents: Vec<Oid>,
    /// `Name <address> time zone`
    author: Vec<u8>,
    message: Vec<u8>,
    is_signed: bool,
}

impl CommitText {
    fn parse(raw: &[u8]) -> Result<Self> {
        let end = raw.windows(2).position(|pair| pair == b"\n\n");
        let (headers, message) = raw.split_at(end.unwrap_or(raw.len()));
        let values = |name: &'static str| {
            let lines = headers.split(|&byte| byte == b'\n');
            lines.filter_map(|line| line.strip_prefix(name.as_bytes()))
        };
        let oid = |value: &[u8]| Oid::parse(&String::from_utf8_lossy(value));

        Ok(Self {
            tree: oid(values("tree ").next().unwrap_or_default())?,
            parents: values("parent ").map(oid).collect::<Result<_>>()?,
            author: values("author ").next().unwrap_or_default().to_vec(),
            message: message.get(2..).unwrap_or_default().to_vec(),
            is_signed: values("gpgsig").next().is_some(),
        })
    }

    /// One commit's worth of several: the first one's author, and all of the messages.
    pub fn joined(commits: Vec<Self>) -> Option<Self> {
        commits.into_iter().reduce(|mut first, next| {
            first.message.push(b'\n');
            first.message.extend(next.message);
            first
        })
    }

    fn author_variables(&self) -> impl Iterator<Item = (&str, &OsStr)> {
        let parts = self.author.splitn(3, |byte| b"<>".contains(byte));
        ["GIT_AUTHOR_NAME", "GIT_AUTHOR_EMAIL", "GIT_AUTHOR_DATE"]
            .into_iter()
            .zip(parts.map(|part| OsStr::from_bytes(part.trim_ascii())))
    }
}

impl Repo {
    /// Whether the user's git signs the commits that they make in this clone.
    pub fn signs_commits(&self) -> Result<bool> {
        let setting = answer(self.git(&["config", "--type=bool", "--get", "commit.gpgsign"]))?;
        Ok(setting.as_deref() == Some("true"))
    }

    /// Returns a commit like `tip` in which every commit that none of `settled` has is signed. The
    /// files are the same.
    pub fn signed(&self, tip: &Oid, settled: &[Oid]) -> Result<Oid> {
        let mut copies: BTreeMap<Oid, Oid> = BTreeMap::new();
        for commit in self.commits_between(settled, tip)? {
            let text = self.read_commit(&commit)?;
            let copy_of = |parent| copies.get(parent).unwrap_or(parent).clone();
            let parents: Vec<Oid> = text.parents.iter().map(copy_of).collect();
            if !text.is_signed || parents != text.parents {
                copies.insert(
                    commit,
                    self.write_commit(&text, &text.tree, &parents, true)?,
                );
            }
        }
        Ok(copies.get(tip).unwrap_or(tip).clone())
    }

    /// The commits that `tip` has and none of `bases` has, each after its parents.
    pub(super) fn commits_between(&self, bases: &[Oid], tip: &Oid) -> Result<Vec<Oid>> {
        let listing = self
            .git(&[
                "rev-list",
                "--reverse",
                "--topo-order",
                tip.as_str(),
                "--not",
            ])
            .args(bases.iter().map(Oid::as_str))
            .arg("--")
            .text()?;
        listing.lines().map(Oid::parse).collect()
    }

    pub(super) fn read_commit(&self, commit: &Oid) -> Result<CommitText> {
        let output = self.git(&["cat-file", "commit", commit.as_str()]).run()?;
        CommitText::parse(&output.stdout)
    }

    pub(super) fn tree_of(&self, commit: &Oid) -> Result<Oid> {
        Ok(self.read_commit(commit)?.tree)
    }

    /// Writes a commit with the author and the message of `text`, and the user as its committer.
    pub(super) fn write_commit(
        &self,
        text: &CommitText,
        tree: &Oid,
        parents: &[Oid],
        signs: bool,
    ) -> Result<Oid> {
        let mut command = self
            .git(&[
                "commit-tree",
                if signs { "--gpg-sign" } else { "--no-gpg-sign" },
            ])
            .args(parents.iter().flat_map(|parent| ["-p", parent.as_str()]))
            .arg(tree.as_str())
            .input(text.message.clone())
            .slow(SIGNING_LIMIT);
        for (name, value) in text.author_variables() {
            command = command.env(name, value);
        }

        let explain = |error: Error| match signs {
            true => error
                .within("cannot sign a commit")
                .hint("unlock the key that commit.gpgsign uses, on the host"),
            false => error,
        };
        Oid::parse(&command.text().map_err(explain)?)
    }

    /// Writes a commit that is never pushed, and only gives a merge the ancestors that it needs.
    /// The same arguments make the same commit.
    pub(super) fn scaffold(&self, tree: &Oid, parents: &[Oid], message: &str) -> Result<Oid> {
        const IDENTITY: &str = "crew <crew@localhost> 1000000000 +0000";

        let mut raw = format!("tree {tree}\n");
        for parent in parents {
            raw += &format!("parent {parent}\n");
        }
        raw += &format!("author {IDENTITY}\ncommitter {IDENTITY}\n\n{message}\n");
        let command = self.git(&["hash-object", "-w", "-t", "commit", "--stdin"]);
        Oid::parse(&command.input(raw).text()?)
    }
}
