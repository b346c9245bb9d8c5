//! Tells a person where the work of a run that was cleaned up can be found now.

use std::path::PathBuf;

use crate::model::run::Run;
use crate::output::text::quoted;

/// Where the work that was there can be found now.
#[derive(Default)]
pub struct SavedWork {
    pub reference: Option<String>,
    pub branch: Option<String>,
    pub folder: Option<PathBuf>,
}

impl SavedWork {
    /// What became of the worktree.
    pub fn headline(run: &Run) -> String {
        format!(
            "{} {}",
            if run.place.is_borrowed {
                "left in place, since crew did not make it:"
            } else {
                "removed"
            },
            run.place.worktree.display()
        )
    }

    /// The headline and the places, on one line.
    pub fn summary(&self, run: &Run) -> String {
        [vec![Self::headline(run)], self.lines(run)]
            .concat()
            .join("; ")
    }

    /// A sentence for each place, with the command that shows what is there.
    pub fn lines(&self, run: &Run) -> Vec<String> {
        let reference = self.reference.iter().map(|name| {
            format!(
                "its work is saved as {name}; see `git -C {} show {name}`",
                quoted(&run.place.clone)
            )
        });
        let branch = self
            .branch
            .iter()
            .map(|name| format!("the branch {name} stays"));
        let folder = self
            .folder
            .iter()
            .map(|path| format!("what no commit can hold was moved to {}", path.display()));
        reference.chain(branch).chain(folder).collect()
    }
}
