//! Doctor's one-line answer: where a ticket stands, and what to do next.

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;

use crate::model::changes::Changes;
use crate::model::pull::{Pull, PullState};
use crate::model::run::{Run, RunState};
use crate::model::ticket::TicketId;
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

/// What the next tick would do with the ticket.
#[derive(Clone, Debug, PartialEq)]
pub enum NextTick {
    NotAsked,
    Unresolvable(String),
    Ineligible(String),
    CleanUp,
    Start,
}

/// The ticket's branch, here and on the remote.
#[derive(Clone, Debug, Default)]
pub struct Branch {
    pub name: String,
    pub clone: PathBuf,
    pub remote: String,
    /// Commits that are on the local branch and on no remote.
    pub unpushed: usize,
    /// Commits that are on the remote's branch and not in the base.
    pub pushed: usize,
    /// The remote's branch has commits that the local one has rewritten.
    pub is_rewritten: bool,
    /// Refs that hold commits of the agent's which are not on the branch.
    pub strays: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Evidence {
    pub ticket: TicketId,
    pub next_tick: NextTick,
    pub run: Option<Run>,
    /// How to reach the run's window.
    pub attach: Option<String>,
    /// The state of the worktree, if there is one.
    pub worktree: Option<Changes>,
    /// Its folder is there, but git no longer knows it as a worktree.
    pub is_unregistered: bool,
    pub branch: Option<Branch>,
    /// The pull request that stands for this work, or why the lookup failed.
    pub pull: Result<Option<Pull>, String>,
}

/// A ticket that the next tick starts is said to be so, whatever an earlier run left behind.
pub fn verdict(evidence: &Evidence) -> Verdict {
    if evidence.next_tick == NextTick::Start {
        return Verdict::new(
            VerdictKind::WouldDispatch,
            "would be dispatched on next tick",
            None,
        );
    }
    pull_request(evidence)
        .or_else(|| launch(evidence))
        .or_else(|| recoverable(evidence))
        .or_else(|| stopped(evidence))
        .unwrap_or_else(|| undispatched(evidence))
}

/// An open pull request, else a merged one that is not from before the run. `covers` says whether a merged one
/// took in all of the local branch.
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
    let open = pulls.iter().find(|pull| pull.state == PullState::Open);
    open.or_else(|| {
        pulls
            .iter()
            .find(|pull| pull.state == PullState::Merged && !is_old(pull) && covers(pull))
    })
}

fn pull_request(evidence: &Evidence) -> Option<Verdict> {
    let pull = evidence.pull.as_ref().ok()?.as_ref()?;
    let kind = if pull.state == PullState::Open {
        VerdictKind::PrOpen
    } else {
        VerdictKind::PrMerged
    };
    Some(Verdict::new(
        kind,
        format!("{} (#{})", pull.url, pull.number),
        None,
    ))
}

fn ending(run: &Run) -> String {
    run.agent
        .ending
        .as_ref()
        .map_or_else(|| "workspace stopped".into(), ToString::to_string)
}

fn launch(evidence: &Evidence) -> Option<Verdict> {
    let run = evidence.run.as_ref()?;
    let id = evidence.ticket.lower();
    let (kind, reason, next_step) = match (run.state, &evidence.attach) {
        (RunState::FailedLaunch, _) => {
            let resume = format!("crew resume {id}");
            let cleanup = format!("crew cleanup {id}");
            let (choice, step) = match evidence.worktree {
                Some(_) => (format!("`{resume}` or `{cleanup}`"), resume),
                None => (format!("`{cleanup}`"), cleanup),
            };
            (
                VerdictKind::FailedLaunch,
                format!("{}; fix the launch failure, then run {choice}", ending(run)),
                Some(step),
            )
        }
        (RunState::Provisioning, _) => (
            VerdictKind::InFlight,
            format!("ticket is starting in {}", run.place.worktree.display()),
            None,
        ),
        (RunState::Running, attach) => {
            let how = attach
                .as_ref()
                .map(|attach| format!("; attach with `{attach}`"))
                .unwrap_or_default();
            let activity = run
                .agent
                .activity
                .iter()
                .filter(|activity| activity.needs_a_person())
                .map(|activity| format!(" ({activity})"))
                .collect::<String>();
            (
                VerdictKind::InFlight,
                format!(
                    "ticket is mid-flight in workspace \"{}\"{activity}{how}",
                    run.window_name()
                ),
                attach.clone(),
            )
        }
        _ => return None,
    };
    Some(Verdict::new(kind, reason, next_step))
}

/// Pushing and opening happen in the clone, where git runs no hook that the agent could have written.
fn recoverable(evidence: &Evidence) -> Option<Verdict> {
    let id = evidence.ticket.lower();
    if evidence.is_unregistered {
        let step = format!("crew cleanup {id} --force");
        let reason = format!(
            "git no longer knows the worktree; `{step}` saves its files under a ref and removes it"
        );
        return Some(Verdict::new(VerdictKind::Recoverable, reason, Some(step)));
    }
    if let Some((changes, run)) = evidence
        .worktree
        .filter(|changes| !changes.are_none())
        .zip(evidence.run.as_ref())
    {
        let step = format!("crew resume {id}");
        let dir = quoted(&run.place.worktree);
        let reason = format!(
            "dirty worktree ({changes}); run `{step}`, or commit or stash in {dir}, then re-run `crew doctor --ticket {id}`"
        );
        return Some(Verdict::new(VerdictKind::Recoverable, reason, Some(step)));
    }
    let branch = evidence.branch.as_ref()?;
    let enter = format!("cd {}", quoted(&branch.clone));
    let name = quoted(&branch.name);
    let lease = if branch.is_rewritten {
        " --force-with-lease --force-if-includes"
    } else {
        ""
    };
    let push = format!("git push -u {} {name}{lease}", quoted(&branch.remote));
    let open = format!("gh pr create --head {name} --fill");
    let (what, step) = match (branch.strays.first(), evidence.worktree) {
        (Some(stray), _) if branch.unpushed == 0 || stray.contains("/diverged/") => (
            "the agent has commits that are not on the branch",
            format!("{enter} && git log {name}..{}", quoted(stray)),
        ),
        (_, Some(_)) if branch.unpushed > 0 => {
            let what = "clean worktree with un-pushed local branch";
            let finish = format!("crew finish {id}");
            let (reason, step) = if evidence
                .run
                .as_ref()
                .is_some_and(|run| run.delivery.is_refused)
            {
                (
                    format!(
                        "{what}; its last finish was refused, as `crew logs {id}` shows; fix that and run `{finish}`"
                    ),
                    finish,
                )
            } else {
                let step = format!("{enter} && {push} && {open}");
                (
                    format!("{what}; run `{finish}`, or without its checks: {step}"),
                    step,
                )
            };
            return Some(Verdict::new(VerdictKind::Recoverable, reason, Some(step)));
        }
        (_, None) if branch.unpushed > 0 => (
            "stranded local branch (no worktree)",
            format!("{enter} && {push} && {open}"),
        ),
        _ if branch.pushed == 0 => return None,
        _ if evidence.pull.is_ok() => (
            "remote branch exists without a PR",
            format!("{enter} && {open}"),
        ),
        _ => (
            "remote branch exists, and whether it has a PR is unknown",
            format!("{enter} && gh pr list --head {name} --state all"),
        ),
    };
    Some(Verdict::new(
        VerdictKind::Recoverable,
        format!("{what}; {step}"),
        Some(step),
    ))
}

fn stopped(evidence: &Evidence) -> Option<Verdict> {
    let run = evidence.run.as_ref()?;
    let id = evidence.ticket.lower();
    if evidence.next_tick == NextTick::CleanUp {
        return None;
    }
    let (kind, step, reason);
    if evidence.worktree.is_some() {
        kind = VerdictKind::Interrupted;
        step = format!("crew resume {id}");
        reason = format!(
            "{}; run `{step}` or inspect {}",
            ending(run),
            quoted(&run.place.worktree)
        );
    } else {
        kind = VerdictKind::Lost;
        step = format!("crew cleanup {id} && crew run --ticket {id}");
        reason = format!(
            "the worktree {} is gone; start again with `{step}`",
            run.place.worktree.display()
        );
    }
    Some(Verdict::new(kind, reason, Some(step)))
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
                "no local state and {pull} — re-dispatch via `{step}` or move the ticket back to Todo"
            );
            Verdict::new(VerdictKind::Lost, reason, Some(step))
        }
    }
}
