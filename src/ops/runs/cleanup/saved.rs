//! Tells a person where the work of a run that was cleaned up can be found now.

use std::path::PathBuf;

use crate::model::run::Run;
use crate::output::text::quoted;

/// The places that hold a removed run's work.
#[derive(Default)]
pub struct SavedWork {
    pub reference: Option<String>,
    pub branch: Option<String>,
    pub folder: Option<PathBuf>,
}

impl SavedWork {
    /// What became of the worktree.
    pub fn headline(run: &Run) -> String {
        let worktree = run.place.worktree.display();
        if run.place.is_borrowed {
            format!("left in place, since crew did not make it: {worktree}")
        } else {
            format!("removed {worktree}")
        }
    }

    /// The headline and the places, on one line.
    pub fn summary(&self, run: &Run) -> String {
        let mut parts = vec![Self::headline(run)];
        parts.extend(self.lines(run));
        parts.join("; ")
    }

    /// A sentence for each place, with the command that shows what is there.
    pub fn lines(&self, run: &Run) -> Vec<String> {
        let mut lines = Vec::new();
        if let Some(name) = &self.reference {
            let clone = quoted(&run.place.clone);
            lines.push(format!(
                "its work is saved as {name}; see `git -C {clone} show {name}`"
            ));
        }
        if let Some(name) = &self.branch {
            lines.push(format!("the branch {name} stays"));
        }
        if let Some(path) = &self.folder {
            lines.push(format!(
                "what no commit can hold was moved to {}",
                path.display()
            ));
        }
        lines
    }
}
