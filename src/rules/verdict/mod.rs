//! Works out doctor's one-line answer: where a ticket stands, and what to do next.

mod evidence;
mod recovery;

use std::fmt;

use serde::Serialize;

pub use self::evidence::{Branch, Evidence, NextTick};
use self::recovery::{branch_recovery, worktree_recovery};
use super::phase::{AttentionKind, Phase, Standing};
use crate::model::pull::{Pull, PullState};
use crate::model::run::{Run, RunState};
use crate::output::text::{self, quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum VerdictKind {
    PrOpen,
    PrMerged,
    FailedLaunch,
    Interrupted,
    InFlight,
    Recoverable,
    Unresolvable,
    Ineligible,
    WouldDispatch,
    Lost,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Verdict {
    pub kind: VerdictKind,
    pub reason: String,
    /// A command to paste. The reason includes it.
    pub next_step: Option<String>,
}

impl Verdict {
    fn new(kind: VerdictKind, reason: impl AsRef<str>, next_step: Option<String>) -> Self {
        Self {
            kind,
            reason: text::line(reason.as_ref()),
            next_step,
        }
    }

    /// Whether the ticket is about to start, or has reached a pull request.
    pub fn is_good(&self) -> bool {
        matches!(
            self.kind,
            VerdictKind::WouldDispatch | VerdictKind::PrOpen | VerdictKind::PrMerged
        )
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.kind != VerdictKind::WouldDispatch {
            self.kind.serialize(&mut *f)?;
            f.write_str(": ")?;
        }
        f.write_str(&self.reason)
    }
}

/// Returns the first verdict that applies. A ticket that the next tick starts is said to be so,
/// whatever an earlier run left behind. `standing` is that of the ticket's open run.
pub fn verdict(evidence: &Evidence, standing: Option<&Standing>) -> Verdict {
    if evidence.next_tick == NextTick::Start {
        return Verdict::new(
            VerdictKind::WouldDispatch,
            "would be dispatched on next tick",
            None,
        );
    }

    let verdict = pull_request(evidence)
        .or_else(|| launch(evidence))
        .or_else(|| recoverable(evidence))
        .or_else(|| stopped(evidence))
        .unwrap_or_else(|| undispatched(evidence));
    match standing {
        Some(standing) => with_standing(verdict, evidence, standing),
        None => verdict,
    }
}

/// Has the verdict say what the phase rule says, where that is more than git and GitHub show: why
/// a run is parked, or what it needs a person for.
fn with_standing(verdict: Verdict, evidence: &Evidence, standing: &Standing) -> Verdict {
    let step = standing
        .attention
        .as_ref()
        .map(|attention| &attention.next_step);
    let is_news = match standing.attention.as_ref().map(|attention| attention.kind) {
        None => standing.phase == Phase::Parked,
        Some(kind) => {
            matches!(
                kind,
                AttentionKind::Parked
                    | AttentionKind::Question
                    | AttentionKind::NeedsPerson
                    | AttentionKind::Kept
            ) || standing.phase == Phase::Parked && kind == AttentionKind::Limited
        }
    };
    // A worktree that is gone or broken has to be dealt with first.
    if !is_news || evidence.worktree.is_none() || evidence.is_unregistered {
        return verdict;
    }

    let summary = &standing.summary;
    let reason = match (verdict.kind, step) {
        (VerdictKind::PrOpen | VerdictKind::PrMerged, Some(step)) => {
            format!("{}; {summary}; run `{step}`", verdict.reason)
        }
        (VerdictKind::PrOpen | VerdictKind::PrMerged, None) => {
            format!("{}; {summary}", verdict.reason)
        }
        (VerdictKind::Ineligible, _) => return verdict,
        (_, Some(step)) if summary.contains(step) => summary.clone(),
        (_, Some(step)) => format!("{summary}; run `{step}`"),
        (_, None) => format!("{summary}; the watcher takes it from there"),
    };
    Verdict::new(verdict.kind, reason, step.cloned())
}

/// Returns an open pull request, else a merged one that is not from before the run. `covers` says
/// whether a merged one took in all of the local branch.
pub fn relevant_pull<'a>(
    pulls: &'a [Pull],
    run: Option<&Run>,
    covers: impl Fn(&Pull) -> bool,
) -> Option<&'a Pull> {
    let is_old = |pull: &Pull| {
        pull.merged_at
            .zip(run)
            .is_some_and(|(merged, run)| merged.timestamp() < run.created_at.timestamp())
    };

    let stranded = run.and_then(|run| run.oversight.stranded_pull);

    let open = pulls.iter().find(|pull| pull.state == PullState::Open);
    open.or_else(|| {
        pulls
            .iter()
            .filter(|pull| Some(pull.number) != stranded)
            .find(|pull| pull.state == PullState::Merged && !is_old(pull) && covers(pull))
    })
}

fn pull_request(evidence: &Evidence) -> Option<Verdict> {
    let pull = evidence.pull.as_ref().ok()?.as_ref()?;
    let kind = match pull.state {
        PullState::Open => VerdictKind::PrOpen,
        // The merge did not take in all of the work.
        _ if evidence.has_uncommitted_work() => return None,
        _ => VerdictKind::PrMerged,
    };
    Some(Verdict::new(
        kind,
        format!("{} (#{})", pull.url, pull.number),
        None,
    ))
}

fn describe_ending(run: &Run) -> String {
    run.agent
        .ending
        .as_ref()
        .map_or_else(|| "workspace stopped".into(), ToString::to_string)
}

/// Returns the verdict on a run that failed to launch, is starting, or is running.
fn launch(evidence: &Evidence) -> Option<Verdict> {
    let run = evidence.run.as_ref()?;
    match run.state {
        RunState::FailedLaunch => Some(failed_launch(evidence, run)),
        RunState::Provisioning => {
            let reason = format!("ticket is starting in {}", run.place.worktree.display());
            Some(Verdict::new(VerdictKind::InFlight, reason, None))
        }
        RunState::Running => Some(running(evidence, run)),
        _ => None,
    }
}

fn failed_launch(evidence: &Evidence, run: &Run) -> Verdict {
    let id = evidence.ticket.lower();
    let resume = format!("crew resume {id}");
    let cleanup = format!("crew cleanup {id}");
    let (choice, step) = match evidence.worktree {
        Some(_) => (format!("`{resume}` or `{cleanup}`"), resume),
        None => (format!("`{cleanup}`"), cleanup),
    };

    let ending = describe_ending(run);
    let reason = format!("{ending}; fix the launch failure, then run {choice}");
    Verdict::new(VerdictKind::FailedLaunch, reason, Some(step))
}

fn running(evidence: &Evidence, run: &Run) -> Verdict {
    let window = run.window_name();
    let mut reason = format!("ticket is mid-flight in workspace \"{window}\"");
    if let Some(activity) = &run.agent.activity
        && !activity.is_working()
    {
        reason += &format!(" ({activity})");
    }
    if let Some(attach) = &evidence.attach {
        reason += &format!("; attach with `{attach}`");
    }
    Verdict::new(VerdictKind::InFlight, reason, evidence.attach.clone())
}

/// Returns the verdict on work that exists but has not reached a pull request.
fn recoverable(evidence: &Evidence) -> Option<Verdict> {
    let (reason, step) = worktree_recovery(evidence).or_else(|| branch_recovery(evidence))?;
    Some(Verdict::new(VerdictKind::Recoverable, reason, Some(step)))
}

/// Returns the verdict on a stopped run, unless the next tick cleans it up.
fn stopped(evidence: &Evidence) -> Option<Verdict> {
    let run = evidence.run.as_ref()?;
    if evidence.next_tick == NextTick::CleanUp {
        return None;
    }

    let id = evidence.ticket.lower();
    let worktree = &run.place.worktree;
    if evidence.worktree.is_some() {
        let step = format!("crew resume {id}");
        let ending = describe_ending(run);
        let reason = format!("{ending}; run `{step}` or inspect {}", quoted(worktree));
        Some(Verdict::new(VerdictKind::Interrupted, reason, Some(step)))
    } else {
        let step = format!("crew cleanup {id} && crew run --ticket {id}");
        let reason = format!(
            "the worktree {} is gone; start again with `{step}`",
            worktree.display()
        );
        Some(Verdict::new(VerdictKind::Lost, reason, Some(step)))
    }
}

fn undispatched(evidence: &Evidence) -> Verdict {
    let id = evidence.ticket.lower();
    match &evidence.next_tick {
        NextTick::Unresolvable(why) => Verdict::new(VerdictKind::Unresolvable, why, None),
        NextTick::Ineligible(why) => Verdict::new(VerdictKind::Ineligible, why, None),
        NextTick::CleanUp => {
            let kept = evidence.run.as_ref().and_then(|run| run.kept.as_deref());
            let fate = kept.unwrap_or("the next tick cleans it up, unless it holds work");
            Verdict::new(
                VerdictKind::Ineligible,
                format!("ticket is closed; {fate}"),
                None,
            )
        }
        NextTick::NotAsked | NextTick::Start => {
            let step = format!("crew run --ticket {id}");
            let pull = if evidence.pull.is_ok() {
                "no PR"
            } else {
                "no known PR"
            };
            let reason = format!(
                "no local state and {pull} — re-dispatch via `{step}` \
                 or move the ticket back to Todo"
            );
            Verdict::new(VerdictKind::Lost, reason, Some(step))
        }
    }
}
