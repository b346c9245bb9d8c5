//! Says whether this machine has all of a run's files while, and after, its sandbox is on another,
//! and has the latest brought back.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::error::{Context, Error, Result};
use crate::output::text;
use crate::runtime::keeper::remote::END_PATIENCE;
use crate::sys::lock::Lock;
use crate::sys::paths::RunDir;
use crate::sys::{files, ipc, wait};

const PATIENCE: Duration = Duration::from_secs(300);
const MOST_CALLERS: usize = 16;

pub struct RemoteFiles<'a>(&'a RunDir);

impl<'a> RemoteFiles<'a> {
    pub fn of(files: &'a RunDir) -> Self {
        Self(files)
    }

    /// It names the node from before the first process runs there until the last file is back.
    fn away_mark(&self) -> PathBuf {
        self.0.sandbox().join("away")
    }

    /// The away mark of a job that was lost, while later jobs have had no agent.
    fn lost_mark(&self) -> PathBuf {
        self.0.sandbox().join("lost")
    }

    /// A link holds it until it has brought back the last files and removed its job.
    fn lock(&self) -> PathBuf {
        self.0.path().join("link.lock")
    }

    fn left_behind_mark(&self) -> PathBuf {
        self.0.sandbox().join("left-behind")
    }

    fn socket(&self) -> PathBuf {
        self.0.path().join("remote.sock")
    }

    /// Waits for an earlier link, which outlives a supervisor that is killed, and keeps others out.
    pub fn await_turn(&self) -> Result<Lock> {
        let turn = Lock::take_within(&self.lock(), END_PATIENCE)?;
        turn.ok_or_else(|| Error::new("its last job is still handing its files back"))
    }

    /// Gives the link of a supervisor that was killed the time to end in good order.
    pub fn await_link_end(&self) {
        wait::until(END_PATIENCE, || !Lock::is_held(&self.lock()));
    }

    /// Notes that the work goes on on `node`, and from now on calls `bring_back` for whoever asks.
    pub fn begin(
        &self,
        node: &str,
        bring_back: impl Fn() -> Result<()> + Send + Sync + 'static,
    ) -> Result<()> {
        if self.away_mark().exists() {
            std::fs::rename(self.away_mark(), self.lost_mark())?;
        }

        let listener = ipc::listen(&self.socket())?;
        wait::serve(
            MOST_CALLERS,
            move || listener.accept(),
            move |(caller, _)| {
                let _ = ipc::send(&caller, &bring_back());
            },
        );
        files::write(&self.away_mark(), node)
    }

    /// Notes that everything is back.
    pub fn end(&self) -> Result<()> {
        files::remove(&self.away_mark())?;
        files::remove(&self.socket())
    }

    /// Notes that an agent goes on with the work, and so gives up what a lost job had. A sandbox on
    /// this machine has by now installed here whatever it needs.
    pub fn note_agent(&self, is_remote: bool) -> Result<()> {
        files::remove(&self.lost_mark())?;
        if is_remote {
            return Ok(());
        }
        files::remove(&self.away_mark())?;
        self.note_folders_here()
    }

    /// Brings back what the run's job has by now, if it has one.
    pub fn bring_back(&self) -> Result<()> {
        let Some(node) = self.node_with_work() else {
            return Ok(());
        };
        let Ok(link) = ipc::connect(&self.socket()) else {
            return Ok(());
        };

        ipc::set_read_patience(&link, Some(PATIENCE))?;
        let brought = ipc::receive::<Result<()>>(&link).flatten();
        // A link that ends meanwhile has brought back everything, or else leaves its mark.
        let brought = brought.or_else(|error| self.node_with_work().map_or(Ok(()), |_| Err(error)));
        brought.context(|| format!("its latest work is on {node}"))
    }

    /// The node of a job that ended without handing its last files back.
    pub fn lost_node(&self) -> Option<String> {
        if let Some(node) = node_in(&self.lost_mark()) {
            return Some(node);
        }

        // A link that ends between the two looks has brought everything back.
        self.node_with_work()?;
        ipc::connect(&self.socket()).err()?;
        self.node_with_work()
    }

    fn node_with_work(&self) -> Option<String> {
        node_in(&self.away_mark())
    }

    pub fn note_folders_here(&self) -> Result<()> {
        files::remove(&self.left_behind_mark())
    }

    pub fn note_folders_left_behind(&self) -> Result<()> {
        if self.left_behind_mark().exists() {
            Ok(())
        } else {
            files::write(&self.left_behind_mark(), "")
        }
    }

    /// Whether a new sandbox lacks what the setup hook made in a job: large folders, such as the
    /// dependencies, or databases that were lost before they ever came back.
    pub fn lacks_folders(&self) -> bool {
        // crew itself puts one file in a database's folder.
        let is_new = |database: PathBuf| files::entries(&database).count() <= 1;
        self.left_behind_mark().exists()
            || (self.lost_node().is_some() && files::entries(&self.0.data()).any(is_new))
    }
}

fn node_in(mark: &Path) -> Option<String> {
    let node = std::fs::read_to_string(mark).ok()?;
    Some(text::line(&node))
}
