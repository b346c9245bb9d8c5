//! `crew finish`: the one way by which work leaves a run. Every step is safe to repeat.

use super::claims;
use super::sync::{DeliverySession, Synced};
use crate::adapters::git::{Oid, Repo, Worktree};
use crate::adapters::github::NewPull;
use crate::adapters::notify::Notifier;
use crate::error::{Context, Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::pull::{Delivery, Pull, PullState};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::worktree::base;
use crate::ops::runs::writeback;
use crate::output::progress::Progress;
use crate::output::text;
use crate::runtime::link::messages::PullOptions;
use crate::sys::{failpoint, secret};

/// GitHub refuses a longer body.
const LONGEST_BODY: usize = 60_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    Agent,
    /// A person on the host, who thereby approves changes to protected paths.
    Person(FinishTarget),
    /// `finish --all`, which has looked at no run in particular.
    Batch(FinishTarget),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FinishTarget {
    Review,
    /// Also ask GitHub to merge when the checks pass.
    Merge,
    /// Merge into the clone's base branch, with no forge.
    Local,
}

/// Returns what to tell the caller.
pub fn finish(crew: &Crew, run: &Run, options: &PullOptions, caller: Caller) -> Result<String> {
    let mut session = DeliverySession::open(crew, run)?;
    let said = pass(&mut session, options, caller);
    if let Err(error) = &said {
        record(
            &mut session,
            EventKind::Refused,
            &error.to_string(),
            |delivery| delivery.is_refused = true,
        )?;
    }
    session.close_sandbox();
    if let (Ok(_), Some(locked)) = (&said, LockedRun::try_take(crew, run)?) {
        writeback::write_pending_or_warn(crew, &locked);
    }
    said
}

/// Whether `finish --all` should try the run: its agent is done for now, and it has commits that are not delivered.
pub fn is_ready(crew: &Crew, run: &Run) -> Result<bool> {
    let is_busy = run.state.is_live()
        && run
            .agent
            .activity
            .as_ref()
            .is_none_or(|activity| !activity.needs_a_person());
    if is_busy
        || run
            .delivery
            .pull
            .as_ref()
            .is_some_and(|pull| pull.state == PullState::Merged)
    {
        return Ok(false);
    }
    let session = DeliverySession::open(crew, run)?;
    let Ok(tip) = session.committed_tip() else {
        return Ok(false);
    };
    let is_delivered = run.delivery.open_pull().is_some()
        && run
            .delivery
            .pushed
            .last()
            .is_some_and(|pushed| pushed == tip.as_str());
    let base = format!(
        "refs/heads/{}",
        base::base_branch(crew, run)?.unwrap_or_default()
    );
    let is_landed = run.delivery.is_landed
        && session.repo.merge_base(&base, tip.as_str())?.as_ref() == Some(&tip);
    Ok(!is_delivered && !is_landed && has_commits(&session, &tip)?)
}

fn has_commits(session: &DeliverySession<'_>, tip: &Oid) -> Result<bool> {
    let base = session
        .repo
        .commit(&base::base_revision(session.crew, &session.run)?)?;
    Ok(!base.map_or(Ok(false), |base| session.repo.is_ancestor(tip, &base))?)
}

fn pass(
    session: &mut DeliverySession<'_>,
    options: &PullOptions,
    caller: Caller,
) -> Result<String> {
    let destination = if let Caller::Person(destination) | Caller::Batch(destination) = caller {
        destination
    } else {
        FinishTarget::Review
    };
    let id = session.run.ticket.id.lower();
    if destination != FinishTarget::Local && !session.repo.has_any_remote()? {
        return Err(
            Error::new("the repository has no remote to push to").hint(format!(
                "a person can run `crew finish {id} --local` on the host"
            )),
        );
    }
    let no_commits = || Error::new("there are no commits to deliver").hint("commit the work first");
    if !has_commits(session, &session.committed_tip()?)? {
        return Err(no_commits());
    }
    if let Some(said) = already_merged(session, destination)? {
        return Ok(said);
    }
    let synced = session.sync(destination == FinishTarget::Local)?;
    if synced.tip == synced.base_tip && destination != FinishTarget::Local {
        return Err(no_commits().within(format!(
            "{} has all of this work already",
            synced.base.branch
        )));
    }
    let base = &synced.base.branch;
    if destination != FinishTarget::Local && session.repo.has_unpushed_base(base, &synced.tip)? {
        return Err(Error::new(format!(
            "this work is built on commits of the clone's {base} that were never pushed"
        ))
        .hint(format!(
            "a person can push {base} first, or run `crew finish {id} --local`"
        ))
        .hint(format!(
            "to publish them with it, run `git update-ref -d {}` in the clone",
            Repo::landed_ref(base)
        )));
    }
    verify(session, &synced)?;
    check_paths(session, &synced, caller)?;
    if destination == FinishTarget::Local {
        return land(session, &synced);
    }
    push(session, &synced)?;
    let pull = open_pull(session, &synced, options).context(|| {
        format!(
            "{} is pushed, but has no pull request yet",
            session.run.place.branch
        )
    })?;
    if destination == FinishTarget::Merge {
        session.crew.github(&session.run.place.repository)?.merge(
            &pull,
            session.crew.config.delivery.merge_method,
            synced.tip.as_str(),
        )?;
        return Ok(format!(
            "{}\nGitHub will merge it when its checks pass.",
            pull.url
        ));
    }
    Ok(pull.url)
}

fn record(
    session: &mut DeliverySession<'_>,
    kind: EventKind,
    detail: &str,
    edit: impl FnOnce(&mut Delivery),
) -> Result<()> {
    session.run = session.crew.store().change(&session.run.id, |run| {
        edit(&mut run.delivery);
        Some(Event::new(kind, detail))
    })?;
    Ok(())
}

/// After a squash merge, syncing would find a branch that looks new and is not.
fn already_merged(
    session: &DeliverySession<'_>,
    destination: FinishTarget,
) -> Result<Option<String>> {
    let delivery = &session.run.delivery;
    let tip = session.tip()?;
    if destination == FinishTarget::Local
        || !delivery.pushed.iter().any(|pushed| pushed == tip.as_str())
    {
        return Ok(None);
    }
    let pulls = session
        .crew
        .github(&session.run.place.repository)?
        .pulls(&session.run.place.branch)
        .unwrap_or_default();
    let merged = pulls
        .into_iter()
        .find(|pull| pull.state == PullState::Merged && pull.head.as_deref() == Some(tip.as_str()));
    Ok(merged.map(|pull| format!("{}\nIt is merged already.", pull.url)))
}

fn verify(session: &mut DeliverySession<'_>, synced: &Synced) -> Result<()> {
    let Some(command) = base::repo_file_at(&session.repo, &synced.base.commit)?.verify else {
        return Ok(());
    };
    if session.run.delivery.verified.as_deref() == Some(synced.tip.as_str()) {
        return Ok(());
    }
    let limit = session.crew.config.delivery.verify_limit;
    let _progress = Progress::start(
        &session.run.ticket.id,
        format!("verifying with `{command}`"),
    );
    let done = session.access()?.script(&command, &[], limit)?;
    let failure = match done.status {
        // What passed has to be what is pushed.
        Some(0)
            if session.tip()? != synced.tip
                || !Worktree::of(&session.run).changes()?.are_none() =>
        {
            "changed the work while it ran, or left files that git does not ignore".into()
        }
        Some(0) => {
            record(
                session,
                EventKind::Step,
                &format!("verified {}", synced.tip),
                |delivery| delivery.verified = Some(synced.tip.to_string()),
            )?;
            failpoint::reach("finish-verified");
            return Ok(());
        }
        Some(status) => format!("exited with status {status}"),
        None => format!("did not finish within {} s", limit.as_secs_f32()),
    };
    Err(
        Error::new(format!("the verify command `{command}` {failure}"))
            .with_output(&done.output)
            .hint("fix that, commit, and finish again"),
    )
}

fn check_paths(session: &mut DeliverySession<'_>, synced: &Synced, caller: Caller) -> Result<()> {
    let crew = session.crew;
    let changed = session.repo.changed_paths(&synced.base_tip, &synced.tip)?;
    claims::check(crew, &session.run, &changed)?;
    let approved = session
        .run
        .delivery
        .approved
        .as_deref()
        .map(|commit| session.repo.commit(commit))
        .transpose()?
        .flatten();
    let since_approval = approved
        .map(|commit| session.repo.changed_paths(&commit, &synced.tip))
        .transpose()?;
    let is_protected = |path: &&String| {
        crew.config
            .delivery
            .protected_paths
            .iter()
            .any(|pattern| pattern.covers(path))
    };
    let protected: Vec<_> = changed
        .iter()
        .filter(is_protected)
        .filter(|path| {
            since_approval
                .as_ref()
                .is_none_or(|since| since.contains(path))
        })
        .collect();
    if protected.is_empty() {
        return Ok(());
    }
    let paths = text::list(protected.iter().take(10));
    let id = session.run.ticket.id.lower();
    if matches!(caller, Caller::Person(_)) {
        return record(
            session,
            EventKind::Step,
            &format!("a person approved {paths}"),
            |delivery| delivery.approved = Some(synced.tip.to_string()),
        );
    }
    let why = format!("it changes protected paths: {paths}");
    let fix =
        format!("a person can review `crew diff {id}` and run `crew finish {id}` on the host");
    let need = Some(format!("{why}; {fix}"));
    if session.run.delivery.needs_person != need {
        record(session, EventKind::NeedsPerson, &why, |delivery| {
            delivery.needs_person = need
        })?;
        Notifier::new(&crew.config).send(&session.run, EventKind::NeedsPerson, &why);
    }
    Err(Error::new(why).hint(fix))
}

fn push(session: &mut DeliverySession<'_>, synced: &Synced) -> Result<()> {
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
    record(
        session,
        EventKind::Step,
        &format!("pushing {tip}"),
        |delivery| {
            delivery.pushed.retain(|commit| {
                synced
                    .pushed
                    .as_ref()
                    .is_some_and(|pushed| pushed.as_str() == commit)
            });
            delivery.pushed.push(tip.to_string());
        },
    )?;
    if synced.pushed.as_ref() != Some(tip) {
        // The sync merged any commit that is not the gate's own, so a lease can only replace one that is.
        let replacing = synced
            .pushed
            .as_ref()
            .filter(|pushed| !session.repo.is_ancestor(pushed, tip).unwrap_or(true));
        let _progress = Progress::start(&session.run.ticket.id, format!("pushing {branch}"));
        session
            .repo
            .push(
                tip,
                &branch,
                replacing,
                session
                    .crew
                    .app_token(&session.run.place.repository)?
                    .as_ref(),
            )
            .context(|| format!("cannot push {branch}"))?;
    }
    failpoint::reach("finish-pushed");
    Ok(())
}

fn open_pull(
    session: &mut DeliverySession<'_>,
    synced: &Synced,
    options: &PullOptions,
) -> Result<Pull> {
    let run = &session.run;
    let github = session.crew.github(&session.run.place.repository)?;
    let listed = github.pulls(&run.place.branch)?;
    // A listing can lag behind a pull request that was just made.
    let recorded = run
        .delivery
        .open_pull()
        .filter(|pull| listed.iter().all(|it| it.number != pull.number))
        .cloned();
    let pull = match listed
        .into_iter()
        .find(|pull| pull.state == PullState::Open)
        .or(recorded)
    {
        Some(pull) => {
            if options.title.is_some() || options.body.is_some() || options.is_draft {
                tracing::warn!(ticket = %run.ticket.id, "#{} is open already, and keeps its title, text and state", pull.number);
            }
            pull
        }
        None => {
            let title = options
                .title
                .clone()
                .filter(|title| !title.trim().is_empty())
                .unwrap_or_else(|| format!("{}: {}", run.ticket.id, run.ticket.title));
            let commits = || {
                session
                    .repo
                    .subjects(&synced.base_tip, &synced.tip)
                    .map(|all| all.iter().map(|subject| format!("- {subject}\n")).collect())
            };
            let body: String = options.body.clone().map_or_else(commits, Ok)?;
            let body = format!(
                "{}\n\nCloses {}\n",
                text::shorten(text::plain(&secret::redact(&body)).trim(), LONGEST_BODY),
                run.ticket.id
            );
            let title = secret::safe_line(&title);
            github.create(&NewPull {
                head: &run.place.branch,
                base: &synced.base.branch,
                title: &text::shorten(&title, 250),
                body: &body,
                is_draft: options.is_draft,
            })?
        }
    };
    failpoint::reach("finish-opened");
    let pull = Pull {
        head: Some(synced.tip.to_string()),
        ..pull
    };
    let maximum_rounds = session.crew.config.delivery.maximum_rounds;
    record(session, EventKind::Finished, &pull.url, |delivery| {
        // Feedback past the last round went to a person, and this is their answer.
        if delivery.needs_person.is_some() && u64::from(delivery.rounds) >= maximum_rounds {
            delivery.pending.clear();
        }
        delivery.pull = Some(pull.clone());
        delivery.needs_person = None;
        delivery.is_answering = false;
        delivery.is_refused = false;
        delivery.is_landed = false;
    })?;
    Ok(pull)
}

fn land(session: &mut DeliverySession<'_>, synced: &Synced) -> Result<String> {
    let base = &synced.base.branch;
    let from = session.repo.tip(&format!("refs/heads/{base}"))?;
    if !from
        .as_ref()
        .map_or(Ok(true), |from| session.repo.is_ancestor(from, &synced.tip))?
    {
        return Err(Error::new(format!("{base} moved meanwhile")).hint("finish again"));
    }
    session.repo.land(base, from.as_ref(), &synced.tip)?;
    failpoint::reach("finish-landed");
    let said = format!(
        "merged into {base} in {}",
        session.run.place.clone.display()
    );
    record(session, EventKind::Finished, &said, |delivery| {
        delivery.is_landed = true;
        delivery.is_refused = false;
        delivery.needs_person = None;
    })
    .map(|()| said)
}
