//! Puts a checked branch up for review, by pushing it and giving it a pull request.

use crate::adapters::github::{Github, NewPull};
use crate::error::{Context, Error, Result};
use crate::model::event::EventKind;
use crate::model::pull::{Pull, PullOptions, PullState};
use crate::model::run::Run;
use crate::ops::delivery::session::DeliverySession;
use crate::ops::delivery::sync::Synced;
use crate::output::progress::Progress;
use crate::output::text;
use crate::sys::{failpoint, secret};

/// GitHub refuses a longer body.
const LONGEST_BODY: usize = 60_000;

/// Pushes the synced tip, unless the remote has it already. A protected branch is refused.
pub(super) fn push(session: &mut DeliverySession<'_>, synced: &Synced) -> Result<()> {
    let branch = session.run.place.branch.clone();
    let tip = &synced.tip;
    if session.crew.config.delivery.protects_branch(&branch)
        || branch == synced.base.branch
        || session.repo.known_default_branch()?.as_ref() == Some(&branch)
    {
        return Err(Error::new(format!(
            "{branch} is a protected branch, to which crew never pushes"
        ))
        .hint("open the work on another branch"));
    }

    let on_remote = synced.pushed.as_ref();
    let is_on_remote = |commit: &String| on_remote.is_some_and(|pushed| pushed.as_str() == commit);
    session.record(EventKind::Step, &format!("pushing {tip}"), |delivery| {
        delivery.pushed.retain(is_on_remote);
        delivery.pushed.push(tip.to_string());
    })?;

    if on_remote != Some(tip) {
        // The sync merged any commit that a finish did not push, so a lease can only replace one
        // that a finish did.
        let replacing =
            on_remote.filter(|pushed| !session.repo.is_ancestor(pushed, tip).unwrap_or(true));
        let _progress = Progress::start(&session.run.ticket.id, format!("pushing {branch}"));
        let token = session.crew.app_token(&session.run.place.repository)?;
        session
            .repo
            .push(tip, &branch, replacing, token.as_ref())
            .context(|| format!("cannot push {branch}"))?;
    }
    failpoint::reach("finish-pushed");
    Ok(())
}

/// Returns the branch's open pull request, creating one if need be, and records the run as
/// finished.
pub(super) fn open(
    session: &mut DeliverySession<'_>,
    synced: &Synced,
    options: &PullOptions,
) -> Result<Pull> {
    let run = &session.run;
    let github = session.crew.github(&run.place.repository)?;
    let mut pull = match find_open(&github, run)? {
        Some(pull) => {
            if options.title.is_some() || options.body.is_some() || options.is_draft {
                tracing::warn!(
                    ticket = %run.ticket.id,
                    "#{} is open already, and keeps its title, text and state",
                    pull.number
                );
            }
            pull
        }
        None => create(session, &github, synced, options)?,
    };
    failpoint::reach("finish-opened");

    pull.head = Some(synced.tip.to_string());
    record_finished(session, &pull)?;
    Ok(pull)
}

fn find_open(github: &Github, run: &Run) -> Result<Option<Pull>> {
    let listed = github.pulls(&run.place.branch)?;

    // A listing can lag behind a pull request that was just made.
    let is_unlisted = |pull: &&Pull| listed.iter().all(|other| other.number != pull.number);
    let recorded = run.delivery.open_pull().filter(is_unlisted);

    let open = listed.iter().find(|pull| pull.state == PullState::Open);
    Ok(open.or(recorded).cloned())
}

fn create(
    session: &DeliverySession<'_>,
    github: &Github,
    synced: &Synced,
    options: &PullOptions,
) -> Result<Pull> {
    let run = &session.run;
    let title = match &options.title {
        Some(title) if !title.trim().is_empty() => title.clone(),
        _ => format!("{}: {}", run.ticket.id, run.ticket.title),
    };
    let body = match &options.body {
        Some(body) => body.clone(),
        None => list_commits(session, synced)?,
    };

    let body = text::plain(&secret::redact(&body));
    let body = text::shorten(body.trim(), LONGEST_BODY);
    github.create(&NewPull {
        head: &run.place.branch,
        base: &synced.base.branch,
        title: &text::shorten(&secret::safe_line(&title), 250),
        body: &format!("{body}\n\nCloses {}\n", run.ticket.id),
        is_draft: options.is_draft,
    })
}

/// Returns the subjects of the branch's commits as a Markdown list.
fn list_commits(session: &DeliverySession<'_>, synced: &Synced) -> Result<String> {
    let subjects = session.repo.subjects(&synced.base_tip, &synced.tip)?;
    Ok(subjects
        .iter()
        .map(|subject| format!("- {subject}\n"))
        .collect())
}

fn record_finished(session: &mut DeliverySession<'_>, pull: &Pull) -> Result<()> {
    session.record(EventKind::Finished, &pull.url, |delivery| {
        delivery.pull = Some(pull.clone());
        delivery.needs_person = None;
        delivery.is_answering = false;
        delivery.is_refused = false;
        delivery.is_landed = false;
    })
}
