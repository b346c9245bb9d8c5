//! Pull requests that can be merged as they are: whose commits they hold, where they open, stacks,
//! the second model's review, and merging.

mod following;
mod history;
mod merging;
mod places;
mod review;
mod stacks;

use crate::world::World;

/// Changes a file of the ticket's own.
const WORK: &str = "echo $RANDOM >> $CREW_TICKET.txt; git add -A; git commit -qm Work";

impl World {
    /// Runs a script in a fresh clone of someone else's.
    #[track_caller]
    fn as_a_colleague(&self, script: &str) -> String {
        let remote = self.remote("acme/api");
        let clone = format!(
            "rm -rf colleague; git clone -q {} colleague; cd colleague",
            remote.display()
        );
        self.sh(&self.root, &format!("{clone}\n{script}"))
    }

    #[track_caller]
    fn on_remote(&self, script: &str) -> String {
        self.sh(&self.remote("acme/api"), script)
    }

    /// The subjects of the commits that a ticket's pushed branch has beyond `base`, newest first.
    #[track_caller]
    fn pushed_beyond(&self, base: &str, number: u32) -> String {
        self.on_remote(&format!(
            "git log --format=%s {base}..{} | xargs",
            self.branch(number)
        ))
    }
}
