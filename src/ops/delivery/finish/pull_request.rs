//! Puts a checked branch up for review, by pushing it and giving it a pull request.

use crate::adapters::github::{Github, NewPull};
use crate::error::{Error, Result};
use crate::model::event::EventKind;
use crate::model::pull::{Pull, PullOptions, PullState};
use crate::model::run::Run;
use crate::model::run::review::Review;
use crate::ops::delivery::session::DeliverySession;
use crate::ops::delivery::sync::Synced;
use crate::ops::delivery::{merge, restack};
use crate::output::text;
use crate::rules::pull_text::{self, FinishFacts};
use crate::sys::{failpoint, secret};

/// Pushes the synced tip, unless the remote has it already. A protected branch is refused.
pub(super) fn push(
    session: &mut DeliverySession<'_>,
    synced: &Synced,
    review: Option<&Review>,
) -> Result<()> {
    let branch = session.run.place.branch.clone();
    let tip = &synced.tip;
    if session.crew.config.delivery.protects_branch(&branch)
        || branch == synced.onto.base.branch
        || session.repo.known_default_branch()?.as_ref() == Some(&branch)
    {
        return Err(Error::new(format!(
            "{branch} is a protected branch, to which crew never pushes"
        ))
        .hint("open the work on another branch"));
    }

    let on_remote = synced.pushed.as_ref();
    let is_on_remote = |commit: &String| on_remote.is_some_and(|pushed| pushed.as_str() == commit);
    merge::withdraw_unless_for(session.crew, &session.run, tip.as_str())?;
    session.record(EventKind::Step, &format!("pushing {tip}"), |delivery| {
        delivery.pushed.retain(is_on_remote);
        delivery.pushed.push(tip.to_string());
    })?;

    if on_remote != Some(tip) {
        if review.is_some_and(|review| !review.is_approval()) {
            set_draft(session, true)?;
        }
        // The sync took in any commit that crew did not push, or kept it under a ref, so the lease
        // replaces nothing that would be lost.
        let replacing =
            on_remote.filter(|pushed| !session.repo.is_ancestor(pushed, tip).unwrap_or(true));
        session.push(tip, replacing)?;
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
    facts: &FinishFacts<'_>,
) -> Result<Pull> {
    let run = &session.run;
    let github = session.crew.github_of(run)?;
    let mut pull = match find_open(&github, run)? {
        Some(pull) => {
            if options.title.is_some() || options.body.is_some() || options.is_draft {
                tracing::warn!(
                    ticket = %run.ticket.id,
                    "#{} is open already, and keeps its title, text and state",
                    pull.number
                );
            }
            // The evidence names its commit, so what is there stays true.
            if let Err(error) = refresh_evidence(&github, run, &pull, facts) {
                tracing::warn!(ticket = %run.ticket.id, "cannot update the text of #{}: {error}", pull.number);
            }
            pull
        }
        None => create(session, &github, synced, options, facts)?,
    };
    failpoint::reach("finish-opened");

    pull.head = Some(synced.tip.to_string());
    record_finished(session, &pull)?;
    if facts.review.is_some_and(Review::is_approval)
        && session.run.oversight.review.has_made_a_draft
    {
        set_draft(session, false)?;
    }
    restack::tell_those_above(session.crew, &session.run, &pull)?;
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

fn refresh_evidence(
    github: &Github,
    run: &Run,
    pull: &Pull,
    facts: &FinishFacts<'_>,
) -> Result<()> {
    let body = github
        .view(&pull.number.to_string())?
        .body
        .unwrap_or_default();
    let refreshed = secret::redact(&pull_text::refresh(run, &body, facts));
    if refreshed.trim() == body.trim() {
        return Ok(());
    }
    github.set_body(pull.number, &refreshed)
}

/// Makes the run's open pull request a draft because of its review, or undoes that.
fn set_draft(session: &mut DeliverySession<'_>, is_draft: bool) -> Result<()> {
    let run = &session.run;
    let Some(pull) = run.delivery.open_pull() else {
        return Ok(());
    };
    let github = session.crew.github_of(run)?;
    if github.view(&pull.number.to_string())?.is_draft == Some(is_draft) {
        return Ok(());
    }

    match github.set_draft(pull.number, is_draft) {
        Ok(()) => record_draft(session, is_draft),
        Err(error) => {
            tracing::warn!(ticket = %run.ticket.id, "cannot change whether #{} is a draft: {error}", pull.number);
            Ok(())
        }
    }
}

fn record_draft(session: &mut DeliverySession<'_>, is_draft: bool) -> Result<()> {
    session.change_quietly(|run| {
        run.oversight.review.has_made_a_draft = is_draft;
    })?;
    Ok(())
}

fn create(
    session: &mut DeliverySession<'_>,
    github: &Github,
    synced: &Synced,
    options: &PullOptions,
    facts: &FinishFacts<'_>,
) -> Result<Pull> {
    let lacks_approval = facts.review.is_some_and(|review| !review.is_approval());
    record_draft(session, lacks_approval && !options.is_draft)?;

    let run = &session.run;
    let title = match &options.title {
        Some(title) if !title.trim().is_empty() => title.clone(),
        _ => format!("{}: {}", run.ticket.id, run.ticket.title),
    };
    let words = match &options.body {
        Some(body) => body.clone(),
        None => default_words(session, synced)?,
    };

    github.create(&NewPull {
        head: &run.place.branch,
        base: &synced.onto.base.branch,
        title: &text::shorten(&secret::safe_line(&title), 240),
        body: &secret::redact(&pull_text::compose(run, &secret::redact(&words), facts)),
        is_draft: options.is_draft || lacks_approval,
    })
}

/// Returns the subjects of the branch's commits as a Markdown list, above the repository's
/// template.
fn default_words(session: &DeliverySession<'_>, synced: &Synced) -> Result<String> {
    let subjects = session.repo.subjects(&synced.onto.tip, &synced.tip)?;
    let list: String = subjects
        .iter()
        .map(|subject| format!("- {subject}\n"))
        .collect();
    let template = session
        .repo
        .pull_template(&synced.onto.base.commit)
        .unwrap_or_default();
    Ok(format!("{list}\n{}", template.unwrap_or_default()))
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
