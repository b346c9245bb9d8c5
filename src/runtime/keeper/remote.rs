//! Starts the process that speaks for a keeper on another machine, and hears how it is getting on.

use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::messages::LinkNews;
use super::transport::{Keeper, StartingKeeper};
use crate::error::{Error, Kind, Result};
use crate::model::run::Placement;
use crate::sys::ipc;
use crate::sys::process::Command;
use crate::sys::wait::{self, locked};

/// How long that process may take to bring back the last files and to remove its job.
pub const END_PATIENCE: Duration = Duration::from_secs(120);

#[derive(Default)]
struct Heard {
    /// Why the sandbox has no place, and since when.
    waiting: Option<(Placement, Instant)>,
    failure: Option<Error>,
}

/// Waits until the keeper is ready, for as long as `is_wanted` holds. That is given the time for
/// which the sandbox has had no place. `on_news` is called for as long as the sandbox lives.
pub fn start(
    command: Command,
    socket: &Path,
    on_news: impl Fn(&LinkNews) + Send + 'static,
    mut is_wanted: impl FnMut(Duration) -> bool,
) -> Result<Keeper> {
    let (line, theirs) = UnixStream::pair()?;
    let mut starting = StartingKeeper::spawn(command, socket, OwnedFd::from(theirs).into())?;

    let heard = Arc::new(Mutex::new(Heard::default()));
    let hearing = Arc::clone(&heard);
    let news_line = line.try_clone()?;
    let listener = std::thread::spawn(move || {
        while let Ok(news) = ipc::receive(&news_line) {
            on_news(&news);
            locked(&hearing).note(news);
        }
    });

    let waited = || {
        locked(&heard)
            .waiting
            .as_ref()
            .map_or(Duration::ZERO, |(_, since)| since.elapsed())
    };
    if let Some(channel) = starting.await_channel(|| is_wanted(waited()))? {
        return starting.into_keeper(channel, END_PATIENCE);
    }

    let _ = line.shutdown(Shutdown::Write);
    wait::until(END_PATIENCE, || listener.is_finished());
    let printed = starting.into_error();
    let Heard { waiting, failure } = std::mem::take(&mut *locked(&heard));
    let error = match (failure, waiting) {
        (Some(failure), Some((placement, _))) if failure.kind() == Kind::Cancelled => {
            Error::of(Kind::Unavailable, format!("it was still {placement}"))
        }
        (Some(failure), _) => failure,
        (None, _) => return Err(printed),
    };
    Err(error.within("the sandbox did not start"))
}

impl Heard {
    fn note(&mut self, news: LinkNews) {
        match news {
            LinkNews::Placement(placement @ Placement::Waiting { .. }) => {
                let since = self
                    .waiting
                    .take()
                    .map_or_else(Instant::now, |(_, since)| since);
                self.waiting = Some((placement, since));
            }
            LinkNews::Placement(_) => self.waiting = None,
            LinkNews::Failure(error) => self.failure = Some(error),
            LinkNews::Warning(_) => {}
        }
    }
}
