//! Listens where an agent expects its supervisor, and tells the host what the agent says and when
//! it commits.

use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::error::Result;
use crate::runtime::cluster::messages::{JobCall, JobNews, answer_with};
use crate::runtime::cluster::mirror::scan;
use crate::runtime::cluster::wire::Wire;
use crate::runtime::link::messages::{AgentMessage, CallPurpose};
use crate::sys::ipc;
use crate::sys::stream::splice;
use crate::sys::wait::{self, locked};

const MOST_CALLS: usize = 32;
const LARGEST_MESSAGE: usize = 4096;
const MESSAGE_PATIENCE: Duration = Duration::from_secs(2);
const REFS_INTERVAL: Duration = Duration::from_millis(200);

/// Serves the agent in the background. `news` is the stream for what the host is told in order.
pub fn serve(
    socket: &Path,
    git_dir: Option<&Path>,
    wire: &Arc<Wire>,
    news: UnixStream,
) -> Result<()> {
    let listener = answer_with(&news, ipc::listen(socket), |_| ())?;

    let news = Arc::new(Mutex::new(news));
    if let Some(git_dir) = git_dir {
        watch_refs(git_dir.into(), Arc::clone(&news));
    }

    let wire = Arc::clone(wire);
    wait::serve(
        MOST_CALLS,
        move || next_call(&listener, &news),
        move |(purpose, caller)| {
            if let Ok(host) = wire.open()
                && ipc::send(&host, &JobCall::Agent(purpose)).is_ok()
            {
                splice(&caller, &host);
            }
        },
    );
    Ok(())
}

/// Passes reports on until a call comes. They go one after another, since after a cut many arrive
/// at once, and the last says what the agent is doing.
fn next_call(
    listener: &UnixListener,
    news: &Mutex<UnixStream>,
) -> io::Result<(CallPurpose, UnixStream)> {
    loop {
        let (caller, _) = listener.accept()?;
        let _ = ipc::set_read_patience(&caller, Some(MESSAGE_PATIENCE));
        match ipc::receive_at_most(&caller, LARGEST_MESSAGE) {
            Ok((AgentMessage::Call(purpose), _)) => {
                let _ = ipc::set_read_patience(&caller, None);
                return Ok((purpose, caller));
            }
            Ok((report, _)) => _ = ipc::send(&locked(news), &JobNews::Report(report)),
            Err(_) => {}
        }
    }
}

fn watch_refs(git_dir: PathBuf, news: Arc<Mutex<UnixStream>>) {
    let is_of_refs = |path: &Path| {
        ["refs", "packed-refs", "HEAD"]
            .iter()
            .any(|top| path.starts_with(top))
    };
    let look = move || scan::scan(&git_dir, |path| !is_of_refs(path)).ok();

    let mut seen = look();
    std::thread::spawn(move || {
        loop {
            std::thread::sleep(REFS_INTERVAL);
            if std::mem::replace(&mut seen, look()) != seen {
                let _ = ipc::send(&locked(&news), &JobNews::RefsMoved);
            }
        }
    });
}
