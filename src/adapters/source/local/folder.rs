//! Finds the file of each local ticket in the tickets' folder, by the files' names.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::error::{Context, Error, Kind, Result};
use crate::model::ticket::TicketId;
use crate::output::text;

/// What the id of every local ticket starts with.
pub const TEAM: &str = "LOCAL";

/// The ticket files in a folder at one moment.
pub struct TicketFiles<'a> {
    dir: &'a Path,
    /// The files that are named for each id. There should be one.
    by_id: BTreeMap<TicketId, Vec<PathBuf>>,
}

impl<'a> TicketFiles<'a> {
    pub fn list(dir: &'a Path) -> Result<Self> {
        let mut by_id: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for path in markdown_files(dir)? {
            if let Some(id) = id_of(&path) {
                by_id.entry(id).or_default().push(path);
            }
        }
        Ok(Self { dir, by_id })
    }

    pub fn ids(&self) -> impl Iterator<Item = &TicketId> {
        self.by_id.keys()
    }

    /// Returns a ticket's file, and fails if the ticket has none or several.
    pub fn path(&self, id: &TicketId) -> Result<&Path> {
        match self.by_id.get(id).map(Vec::as_slice).unwrap_or_default() {
            [path] => Ok(path),
            [] => Err(Error::of(
                Kind::NotFound,
                format!("{id} has no file in {}", self.dir.display()),
            )),
            paths => {
                let listed = text::list(paths.iter().map(|path| path.display()));
                Err(Error::new(format!("{id} has several files: {listed}"))
                    .hint("give all but one another number"))
            }
        }
    }
}

/// Returns an error for each Markdown file in `dir` that is not named as a ticket.
pub fn misnamed(dir: &Path) -> Result<Vec<Error>> {
    let mut errors = Vec::new();
    for path in markdown_files(dir)? {
        if id_of(&path).is_none() {
            let problem = format!("{} is not named as a ticket", path.display());
            errors.push(Error::new(problem).hint("name it local-<number>.md"));
        }
    }
    Ok(errors)
}

fn markdown_files(dir: &Path) -> Result<Vec<PathBuf>> {
    let cannot_list = || format!("cannot list {}", dir.display());
    let listing = match dir.read_dir() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        listing => listing.context(cannot_list)?,
    };

    let mut paths = Vec::new();
    for entry in listing {
        let path = entry.context(cannot_list)?.path();
        let extension = path.extension().unwrap_or_default();
        if extension.eq_ignore_ascii_case("md") {
            paths.push(path);
        }
    }
    Ok(paths)
}

/// Returns the id of a file that is named like `local-7.md` or `local-7-any-words.md`.
fn id_of(path: &Path) -> Option<TicketId> {
    let mut parts = path.file_stem()?.to_str()?.split('-');
    TicketId::numbered(&format!("{}-{}", parts.next()?, parts.next()?))
        .filter(|id| id.team() == TEAM)
}
