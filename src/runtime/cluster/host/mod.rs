//! The host's end of a link. It stands in for a keeper: it has Swarm start a job, gives that the
//! run's files, and passes each request of the sandbox's owner on to it.

mod calls;
mod handover;
mod owner;
mod placing;
mod process;
mod requests;
mod rounds;
mod route;
mod tree;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::owner::Owner;
use self::placing::PlacedJob;
use self::requests::KeeperStandIn;
use self::rounds::Rounds;
pub use self::route::RelayRoute;
use super::wire::WireState;
use crate::adapters::runner::swarm::LinkSpec;
use crate::adapters::runner::swarm::job::JobState;
use crate::error::{Error, Kind, Result};
use crate::model::run::Placement;
use crate::runtime::link::remote_files::RemoteFiles;
use crate::sys::paths::RunDir;
use crate::sys::process::tree::forbid_inspection;
use crate::sys::{ipc, wait};

/// A shorter cut, as when the relay restarts, is not worth a word.
const NOTABLE_CUT: Duration = Duration::from_secs(2);

/// How long the last files are waited for while the wire is cut.
const LAST_CUT: Duration = Duration::from_secs(8);

/// How often Swarm is asked about a job that is cut off.
const STATE_INTERVAL: Duration = Duration::from_secs(3);

/// Does the work of `crew cluster-link`, for the run whose files are in `folder`.
pub fn run(folder: &Path) -> Result<i32> {
    forbid_inspection();
    let owner = Owner::on_stdin()?;
    link(&RunDir::at(folder.into()), &owner).inspect_err(|error| owner.tell_failure(error))?;
    Ok(0)
}

fn link(files: &RunDir, owner: &Arc<Owner>) -> Result<()> {
    let spec: LinkSpec = serde_json::from_slice(&std::fs::read(files.link_spec())?)?;
    let remote_files = RemoteFiles::of(files);
    let _only_link = remote_files.await_turn()?;
    let (placed, incoming) = placing::place(&spec, files, owner)?;
    let rounds = &placed.rounds;

    if spec.trees.iter().any(|tree| tree.kind.holds_work()) {
        let rounds = Arc::clone(rounds);
        remote_files.begin(&placed.node, move || rounds.bring_back_now())?;
    }

    let stand_in = KeeperStandIn::new(rounds);
    calls::serve(incoming, &stand_in, files)?;
    rounds.keep_making(spec.settings.lost_after);
    owner.tell_placement(Placement::Running {
        node: placed.node.clone(),
    });
    stand_in.serve(ipc::connect(&files.keeper_socket())?, Arc::clone(owner));

    follow(&placed, owner);
    let ended = bring_back_last(&placed, owner, &remote_files);
    rounds.wire.close();
    ended
}

/// Tells the owner whether the job can be reached, until either of them has ended.
fn follow(placed: &PlacedJob, owner: &Owner) {
    let node = || placed.node.clone();
    let mut asked_at = Instant::now();
    while !owner.has_left() {
        match placed.rounds.wire.state() {
            WireState::Up => owner.tell_placement(Placement::Running { node: node() }),
            WireState::Cut(since) if since.elapsed() > NOTABLE_CUT => {
                owner.tell_placement(Placement::CutOff { node: node() });
                if asked_at.elapsed() > STATE_INTERVAL {
                    // Swarm cannot show that a job lives, but there is no point in waiting for one
                    // that it has ended.
                    if let Ok(JobState::Ended(why)) = placed.job.state() {
                        owner.warn(&why);
                        placed.rounds.wire.close();
                    }
                    asked_at = Instant::now();
                }
            }
            WireState::Ended => return owner.tell_placement(Placement::CutOff { node: node() }),
            WireState::Cut(_) | WireState::Dialing => {}
        }
        owner.pause(Duration::from_millis(200));
    }
}

/// Ends the job's processes and brings back their last files, unless the job is out of reach.
fn bring_back_last(placed: &PlacedJob, owner: &Owner, files: &RemoteFiles<'_>) -> Result<()> {
    let node = &placed.node;
    if let Err(error) = while_in_reach(placed, Rounds::make_last) {
        owner.warn(&error.within(format!("its last edits on {node} may be lost")));
        return Ok(());
    }
    files.end()?;

    if let Err(error) = while_in_reach(placed, Rounds::bring_back_installed) {
        owner.warn(&error.within(format!("what its setup hook installed stays on {node}")));
    }
    Ok(())
}

/// Does `work`, and makes it fail by closing the wire if that stays cut.
fn while_in_reach(placed: &PlacedJob, work: fn(&Rounds) -> Result<()>) -> Result<()> {
    let rounds = Arc::clone(&placed.rounds);
    let last = std::thread::spawn(move || work(&rounds));

    let is_out_of_reach = || placed.rounds.wire.state().is_out_of_reach(LAST_CUT);
    wait::until(Duration::MAX, || last.is_finished() || is_out_of_reach());
    if !last.is_finished() {
        placed.rounds.wire.close();
    }
    last.join()
        .unwrap_or_else(|_| Err(Error::of(Kind::Failure, "a thread of the link failed")))
}
