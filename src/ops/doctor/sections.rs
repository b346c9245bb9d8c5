//! The sections of a ticket's report that describe what is on this machine and on the remote.

use super::findings::{BranchFindings, Checkout};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::host::Destination;
use crate::model::pull::PullState;
use crate::model::run::{Ending, Run, RunState};
use crate::model::service::Health;
use crate::ops::crew::Crew;
use crate::ops::delivery::claims;
use crate::ops::runs::window::{attach_hint, with_window};
use crate::output::report::{Row, Section};
use crate::output::text::{self, quoted};
use crate::rules::network;

const MOST_DENIALS: usize = 10;

pub fn run_state(crew: &Crew, run: Option<&Run>, events: &[Event]) -> Section {
    let Some(run) = run else {
        return Section::new(
            "Run state",
            vec![Row::unknown("Local run state").detail("none found")],
        );
    };
    let mut rows = vec![
        Row::passing_if(run.state != RunState::FailedLaunch, "Local run state").detail(run.state),
    ];
    rows.extend(run.agent.activity.iter().map(|activity| {
        let since = activity.since.with_timezone(&chrono::Local).format("%H:%M");
        Row::passing_if(!activity.needs_a_person(), "Activity")
            .detail(format!("{activity}, since {since}"))
    }));
    rows.extend(
        run.launch
            .model
            .iter()
            .map(|model| Row::ok("Recorded model").detail(model)),
    );
    rows.extend(
        run.launch
            .runner
            .iter()
            .map(|runner| Row::ok("Recorded runner").detail(runner)),
    );
    rows.push(Row::ok("Recorded worktree").detail(run.place.worktree.display()));
    rows.push(Row::ok("Recorded branch").detail(&run.place.branch));
    rows.push(Row::ok("Resume count").detail(run.agent.resumes));
    match &run.agent.ending {
        Some(Ending::Interrupted { reason }) => rows.extend(
            reason
                .iter()
                .map(|reason| Row::ok("Last reason").detail(reason)),
        ),
        Some(ending) => {
            rows.push(Row::ok("Last detail").detail(ending));
            rows.extend(
                run.agent
                    .last_output
                    .iter()
                    .flat_map(|output| output.lines())
                    .map(|line| Row::unknown("Last output").detail(line)),
            );
        }
        None => {}
    }
    rows.extend(
        run.writeback
            .pending_move
            .iter()
            .map(|_| Row::unknown("Ticket status written").detail("not yet; every tick tries")),
    );
    rows.extend(
        run.kept
            .iter()
            .map(|why| Row::failed("Cleanup").detail(why)),
    );
    let this_launch = events
        .rsplit(|event| matches!(event.kind, EventKind::Launched | EventKind::Resumed))
        .next()
        .unwrap_or_default();
    let failed_setup = this_launch
        .iter()
        .filter(|event| event.kind == EventKind::SetupFailed);
    rows.extend(failed_setup.map(|event| Row::failed("Setup").detail(&event.detail)));
    if run.state != RunState::Cleaned {
        rows.extend(environment(run));
        rows.extend(delivery(crew, run, this_launch));
        rows.extend(denials(crew, run, events));
    }
    Section::new("Run state", rows)
}

fn environment(run: &Run) -> Vec<Row> {
    let mut rows: Vec<Row> = run
        .environment
        .ports
        .iter()
        .map(|port| {
            Row::ok(format!("Port {}", port.name)).detail(format!("localhost:{}", port.number))
        })
        .collect();
    for (name, service) in &run.environment.services {
        let detail = if service.detail.is_empty() {
            service.health.to_string()
        } else {
            service.detail.clone()
        };
        rows.push(
            Row::passing_if(service.health != Health::Failed, format!("Service {name}"))
                .detail(detail),
        );
        let output = service
            .last_output
            .lines()
            .filter(|_| service.health == Health::Failed);
        rows.extend(output.map(|line| {
            Row::unknown(format!("Last output of {name}")).detail(text::shorten(line, 300))
        }));
    }
    rows
}

fn delivery(crew: &Crew, run: &Run, events: &[Event]) -> Vec<Row> {
    let delivery = &run.delivery;
    let mut rows = Vec::new();
    rows.extend(
        (!run.claims.is_empty()).then(|| Row::ok("Claims").detail(text::list(&run.claims))),
    );
    for (other, paths) in claims::overlaps(crew, run).unwrap_or_default() {
        let row = Row::unknown(format!(
            "WARNING: {} changes the same files",
            other.ticket.id
        ))
        .detail(text::shorten(&text::list(paths), 300));
        rows.push(row.hint("whichever finishes second will have to merge"));
    }
    let last_try = events
        .iter()
        .rfind(|event| matches!(event.kind, EventKind::Refused | EventKind::Finished));
    rows.extend(last_try.map(|event| {
        Row::passing_if(event.kind == EventKind::Finished, "Last finish").detail(&event.detail)
    }));
    if delivery.rounds > 0 || !delivery.pending.is_empty() {
        rows.push(Row::ok("Feedback").detail(format!(
            "{} given, {} waiting",
            text::count(delivery.rounds as usize, "round"),
            delivery.pending.len()
        )));
    }
    rows.extend(
        delivery
            .needs_person
            .iter()
            .map(|why| Row::failed("Needs a person").detail(why)),
    );
    rows
}

/// The hosts that the proxy refused and that no `crew allow` has lifted since, the latest first.
fn denials(crew: &Crew, run: &Run, events: &[Event]) -> Vec<Row> {
    let mut settled = crew
        .store()
        .allowed_hosts(Some(&run.id))
        .unwrap_or_default();
    let mut rows = Vec::new();
    for event in events
        .iter()
        .rev()
        .filter(|event| event.kind == EventKind::Denied)
    {
        if rows.len() < MOST_DENIALS
            && Destination::parse(&event.detail, 443)
                .is_some_and(|to| !network::is_listed(&settled, &to))
        {
            settled.extend(event.detail.parse().ok());
            let lift = format!(
                "to let it through, run `crew allow {}`",
                quoted(&event.detail)
            );
            rows.push(
                Row::failed("Network request denied")
                    .detail(&event.detail)
                    .hint(lift),
            );
        }
    }
    rows
}

pub fn worktree(run: Option<&Run>, checkout: &Result<Option<Checkout>>) -> Section {
    const EXISTS: &str = "Host worktree exists";
    let rows = match (run, checkout) {
        (Some(run), Ok(Some(Checkout { changes, branch }))) => vec![
            Row::ok(EXISTS).detail(run.place.worktree.display()),
            if changes.are_none() {
                Row::ok("Working tree clean")
            } else {
                Row::failed("Working tree clean").detail(changes)
            },
            Row::passing_if(
                branch.as_ref() == Some(&run.place.branch),
                "Branch checked out",
            )
            .detail(branch.as_deref().unwrap_or("detached HEAD")),
        ],
        (_, Err(error)) => vec![Row::unknown(EXISTS).because(error)],
        _ => vec![Row::failed(EXISTS).detail("no worktree found for this ticket")],
    };
    Section::new("Worktree", rows)
}

pub fn workspace(run: Option<&Run>) -> Section {
    const OPEN: &str = "Workspace pane open";
    let row = match run.map(|run| {
        (
            run,
            with_window(run, |terminal, query| terminal.is_alive(query)),
        )
    }) {
        Some((run, Ok(true))) => Row::ok(OPEN).detail(format!(
            "{} — attach: `{}`",
            run.window_name(),
            attach_hint(run)
        )),
        Some((_, Err(error))) => Row::unknown(OPEN).because(&error),
        _ => Row::failed(OPEN).detail("no pane found for this ticket"),
    };
    Section::new("Workspace", vec![row])
}

pub fn branches(findings: Option<&BranchFindings>) -> [Section; 3] {
    let titles = ["Local branch", "Remote branch", "Pull request"];
    let Some(findings) = findings else {
        return titles.map(|title| Section::skipped(title, "repo dir unresolved"));
    };
    let [local, remote, pull] = titles;
    [
        Section::new(local, local_rows(findings)),
        Section::new(remote, vec![remote_row(findings)]),
        Section::new(pull, vec![pull_row(findings)]),
    ]
}

fn local_rows(findings: &BranchFindings) -> Vec<Row> {
    const EXISTS: &str = "Local branch exists";
    let branch = &findings.branch;
    let exists = match &findings.local {
        Ok(Some(local)) => Row::ok(EXISTS).detail(match local.distance {
            Some((ahead, behind)) => format!(
                "{}, {ahead} ahead / {behind} behind {}",
                branch.name, local.base
            ),
            None => branch.name.clone(),
        }),
        Ok(None) => Row::failed(EXISTS).detail("branch not in git"),
        Err(error) => Row::unknown(EXISTS).because(error),
    };
    let stray = |name: &String| {
        let why = if name.contains("/diverged/") {
            "the branch moved on the host while the agent worked, so they diverged"
        } else {
            "it made another ref"
        };
        let hint = format!(
            "see them with `git -C {} log {}..{}`",
            quoted(&branch.clone),
            quoted(&branch.name),
            quoted(name)
        );
        Row::failed("Agent's commits are all on the branch")
            .detail(format!("{why}: {}", text::shorten(name, 200)))
            .hint(hint)
    };
    std::iter::once(exists)
        .chain(branch.strays.iter().take(10).map(stray))
        .collect()
}

fn remote_row(findings: &BranchFindings) -> Row {
    let label = format!("Branch present on {}", findings.branch.remote);
    match &findings.is_on_remote {
        Ok(true) => Row::ok(label),
        Ok(false) => Row::failed(label).detail("not pushed"),
        Err(error) => Row::unknown(label).detail(format!("unknown: {error}")),
    }
}

fn pull_row(findings: &BranchFindings) -> Row {
    const OPEN: &str = "Open PR for this branch";
    match &findings.pull {
        Ok(Some(pull)) => {
            let label = if pull.state == PullState::Open {
                OPEN
            } else {
                "Merged PR for this branch"
            };
            Row::ok(label).detail(format!("#{} {}", pull.number, pull.url))
        }
        Ok(None) => Row::failed(OPEN).detail("none found"),
        Err(error) => Row::unknown(OPEN)
            .because(error)
            .detail(format!("unknown: {error}")),
    }
}
