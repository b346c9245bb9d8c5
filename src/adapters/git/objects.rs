//! Gives access to a clone's objects: the files in its commits, and the folders that store them.

use std::fs;
use std::path::{Path, PathBuf};

use git2::{ErrorClass, ErrorCode};

use super::{Oid, Repo, answer};
use crate::error::Result;
use crate::sys::files;

impl Repo {
    /// The object name of a file in a commit.
    pub fn blob_at(&self, commit: &str, path: &str) -> Result<Option<Oid>> {
        let name = match self.in_process(|repository| find_blob(repository, commit, path)) {
            Some(name) => name,
            None => {
                let revision = format!("{commit}:{path}");
                answer(self.git(&["rev-parse", "--quiet", "--verify", &revision]))?
            }
        };
        name.as_deref().map(Oid::parse).transpose()
    }

    /// The object name that `content` would have.
    pub fn hash(&self, content: Vec<u8>) -> Result<Oid> {
        let command = self.git(&["hash-object", "--no-filters", "--stdin"]);
        Oid::parse(&command.input(content).text()?)
    }

    /// The text of a file in a commit, if it has that file.
    pub fn file_at(&self, commit: &str, path: &str) -> Result<Option<String>> {
        let Some(blob) = self.blob_at(commit, path)? else {
            return Ok(None);
        };
        let output = self.git(&["cat-file", "blob", blob.as_str()]).run()?;
        files::read_stream(output.stdout.as_slice()).map(Some)
    }

    /// The folders that hold the clone's objects: its own, those it borrows from, its submodules',
    /// and LFS.
    pub fn object_dirs(&self) -> Result<Vec<PathBuf>> {
        let mut git_dirs = vec![self.common_dir()?];
        git_dirs.extend(self.fetched_submodules()?.into_values());
        git_dirs.extend(
            self.submodules()
                .into_iter()
                .map(|submodule| submodule.git_dir),
        );
        git_dirs.sort();
        git_dirs.dedup();
        let mut folders: Vec<_> = git_dirs
            .iter()
            .flat_map(|dir| [dir.join("objects"), dir.join("lfs/objects")])
            .collect();

        // The list grows as it is read, since a folder that lends objects may borrow in turn.
        let mut next = 0;
        while let Some(folder) = folders.get(next) {
            for lender in alternates(folder) {
                if !folders.contains(&lender) {
                    folders.push(lender);
                }
            }
            next += 1;
        }

        folders.retain(|folder| folder.is_dir());
        Ok(folders)
    }
}

fn find_blob(
    repository: &git2::Repository,
    commit: &str,
    path: &str,
) -> Result<Option<String>, git2::Error> {
    let tree = repository.revparse_single(commit)?.peel_to_tree()?;
    match tree.get_path(Path::new(path)) {
        Ok(entry) => Ok(Some(entry.id().to_string())),
        // A missing tree has the same code as a missing file, and another class.
        Err(error) if error.code() == ErrorCode::NotFound && error.class() == ErrorClass::Tree => {
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

/// The object folders that the object folder `folder` borrows from.
fn alternates(folder: &Path) -> Vec<PathBuf> {
    let listing = fs::read_to_string(folder.join("info/alternates")).unwrap_or_default();
    let resolve = |line: &str| {
        if Path::new(line).is_absolute() {
            line.into()
        } else {
            files::real(&folder.join(line))
        }
    };

    listing
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(resolve)
        .collect()
}
