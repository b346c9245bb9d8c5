//! Finds a repository's pull request template, in the places where GitHub looks for one.

use super::{Repo, records};
use crate::error::Result;

const NAME: &str = "pull_request_template";

/// In the order in which they are searched.
const FOLDERS: [&str; 3] = [".github/", "", "docs/"];

impl Repo {
    /// The text of the template in `commit`. Of a folder of templates, the first is taken.
    pub fn pull_template(&self, commit: &str) -> Result<Option<String>> {
        let entries = self.entries(commit, &[".", ".github/", "docs/"])?;
        let named_in = |folder: &str| {
            entries.iter().find(|(_, path)| {
                let name = path.strip_prefix(folder).unwrap_or_default();
                let stem = name.split('.').next().unwrap_or_default();
                stem.replace('-', "_").eq_ignore_ascii_case(NAME)
            })
        };

        let path = match FOLDERS.into_iter().find_map(named_in) {
            Some((true, folder)) => self
                .entries(commit, &[&format!("{folder}/")])?
                .into_iter()
                .find_map(|(is_folder, path)| {
                    (!is_folder && path.ends_with(".md")).then_some(path)
                }),
            found => found.map(|(_, path)| path.clone()),
        };
        let text = path.map(|path| self.file_at(commit, &path)).transpose()?;
        Ok(text.flatten().filter(|text| !text.trim().is_empty()))
    }

    /// Lists what is directly in each of `folders`: whether it is a folder, and its path.
    fn entries(&self, commit: &str, folders: &[&str]) -> Result<Vec<(bool, String)>> {
        if let Some(entries) = self.in_process(|repository| entries_in(repository, commit, folders))
        {
            return Ok(entries);
        }

        let listing = self
            .git(&["ls-tree", "-z", commit, "--"])
            .args(folders)
            .run()?;
        let entry = |record| {
            let record = String::from_utf8_lossy(record);
            let (about, path) = record.split_once('\t')?;
            Some((about.contains(" tree "), path.to_owned()))
        };
        Ok(records(&listing.stdout).filter_map(entry).collect())
    }
}

fn entries_in(
    repository: &git2::Repository,
    commit: &str,
    folders: &[&str],
) -> Result<Vec<(bool, String)>, git2::Error> {
    let top = repository.revparse_single(commit)?.peel_to_tree()?;
    let is_folder = |entry: &git2::TreeEntry<'_>| entry.kind() == Some(git2::ObjectType::Tree);

    let mut entries = Vec::new();
    for folder in folders {
        let (prefix, tree) = match top.get_path(folder.trim_end_matches('/').as_ref()) {
            _ if *folder == "." => ("", top.clone()),
            Ok(entry) if is_folder(&entry) => (*folder, repository.find_tree(entry.id())?),
            _ => continue,
        };
        entries.extend(tree.iter().map(|entry| {
            let name = String::from_utf8_lossy(entry.name_bytes());
            (is_folder(&entry), format!("{prefix}{name}"))
        }));
    }
    Ok(entries)
}
