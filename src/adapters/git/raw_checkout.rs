//! Lets another machine that has the clone's objects make most of a worktree by itself, so that
//! only the files which differ from the last commit have to be sent.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::{LONG, Oid, Worktree, git, git_with, path_from, records};
use crate::error::Result;
use crate::sys::files;

/// Turns off everything by which git would write a file other than as it is stored.
const NO_CONVERSION: &str = "* -text -eol -filter -ident -working-tree-encoding\n";

/// One entry of a commit.
pub struct CommittedFile {
    pub path: PathBuf,
    /// Git's own, such as 0o100644.
    pub mode: u32,
    /// Its size as it is stored. It is unset unless git takes the worktree's file to be the same.
    pub unchanged_size: Option<u64>,
}

impl Worktree {
    /// Returns the commit that is checked out and its entries, unless the worktree is sparse: then
    /// most of them are not wanted, and may not even be in the clone.
    pub fn committed_files(&self) -> Result<Option<(Oid, Vec<CommittedFile>)>> {
        let mut settings = self.settings()?.iter();
        if settings.any(|(key, value)| key == "core.sparsecheckout" && value == "true") {
            return Ok(None);
        }

        let commit = Oid::parse(&self.git(&["rev-parse", "HEAD"])?.text()?)?;
        let compare = [
            "diff-index",
            "--name-only",
            "--ignore-submodules",
            "-z",
            commit.as_str(),
        ];
        let changed = [self.git(&compare)?.run()?.stdout, self.hidden_paths()?].concat();
        let mut doubtful: HashSet<_> = records(&changed).map(path_from).collect();
        doubtful.extend(self.filtered_files()?.into_values().flatten());

        let listing = self
            .git(&["ls-tree", "-r", "-l", "-z", commit.as_str()])?
            .run()?
            .stdout;
        let entry = |record: &[u8]| {
            let (fields, path) = record.split_at(record.iter().position(|&byte| byte == b'\t')?);
            let mut fields = str::from_utf8(fields).ok()?.split_whitespace();
            let path = path_from(&path[1..]);
            Some(CommittedFile {
                mode: u32::from_str_radix(fields.next()?, 8).ok()?,
                unchanged_size: fields
                    .last()?
                    .parse()
                    .ok()
                    .filter(|_| !doubtful.contains(&path)),
                path,
            })
        };
        let entries = records(&listing).filter_map(entry).collect();
        Ok(Some((commit, entries)))
    }
}

/// Writes a commit's files into `folder` exactly as they are stored in the `objects` folders.
pub fn check_out(objects: &[PathBuf], commit: &Oid, folder: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let dir = scratch.path();
    let format = if commit.as_str().len() > 40 {
        "sha256"
    } else {
        "sha1"
    };
    git(
        dir,
        &[
            "init",
            "--quiet",
            "--bare",
            "--template=",
            "--object-format",
            format,
        ],
    )
    .run()?;

    let alternates: Vec<_> = objects
        .iter()
        .map(|it| it.as_os_str().as_encoded_bytes())
        .collect();
    files::write(
        &dir.join("objects/info/alternates"),
        alternates.join(&b'\n'),
    )?;
    files::write(&dir.join("info/attributes"), NO_CONVERSION)?;

    let settings = ["core.autocrlf=false", "checkout.workers=0"];
    git_with(
        folder,
        &settings,
        &["read-tree", "--reset", "-u", commit.as_str()],
    )
    .env("GIT_DIR", dir)
    .env("GIT_WORK_TREE", folder)
    .slow(LONG)
    .run()
    .map(drop)
}

/// The files, and the whole folders, that git ignores in the worktree at `folder`. It obeys that
/// worktree's own git directory, and so is for use inside a sandbox only.
pub fn ignored_paths(folder: &Path) -> Result<Vec<PathBuf>> {
    let arguments = [
        "ls-files",
        "-z",
        "--others",
        "--ignored",
        "--exclude-standard",
        "--directory",
    ];
    let listing = git(folder, &arguments).run()?.stdout;
    Ok(records(&listing)
        .map(|path| path_from(path).components().collect())
        .collect())
}
