//! Says whether this machine has all of a run's files while, and after, its sandbox is on another,
//! and has the latest brought back.

use std::path::PathBuf;
use std::time::Duration;

use crate::error::{Context, Result};
use crate::output::text;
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

    fn left_behind_mark(&self) -> PathBuf {
        self.0.sandbox().join("left-behind")
    }

    fn socket(&self) -> PathBuf {
        self.0.path().join("remote.sock")
    }

    /// Notes that the work goes on on `node`, and from now on calls `bring_back` for whoever asks.
    /// What an earlier job may still have is given up, since this one goes on without it.
    pub fn begin(
        &self,
        node: &str,
        bring_back: impl Fn() -> Result<()> + Send + Sync + 'static,
    ) -> Result<()> {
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
        self.node_with_work()?;
        ipc::connect(&self.socket())
            .err()
            .and(self.node_with_work())
    }

    fn node_with_work(&self) -> Option<String> {
        std::fs::read_to_string(self.away_mark())
            .ok()
            .map(|node| text::line(&node))
    }

    pub fn note_folders_left_behind(&self) -> Result<()> {
        if self.lacks_folders() {
            Ok(())
        } else {
            files::write(&self.left_behind_mark(), "")
        }
    }

    /// Whether a job has kept large folders, such as its dependencies, that a new sandbox lacks.
    pub fn lacks_folders(&self) -> bool {
        self.left_behind_mark().exists()
    }
}
