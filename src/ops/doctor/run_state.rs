//! The "Run state" section of a ticket's report: what crew has recorded about the ticket's run.

use crate::model::event::{Event, EventKind};
use crate::model::host::Destination;
use crate::model::run::{Ending, Run, RunState};
use crate::model::service::Health;
use crate::ops::crew::Crew;
use crate::ops::delivery::claims;
use crate::output::report::{Row, Section};
use crate::output::text::{self, quoted};
use crate::rules::network;
use crate::rules::phase::{Phase, Standing};

const MOST_DENIALS: usize = 10;

pub fn section(
    crew: &Crew,
    run: Option<&Run>,
    standing: Option<&Standing>,
    events: &[Event],
) -> Section {
    let Some(run) = run else {
        return Section::new(
            "Run state",
            vec![Row::unknown("Local run state").detail("none found")],
        );
    };

    let mut rows = record_rows(run);
    rows.extend(standing.map(phase_row));
    if !run.oversight.spend.is_nothing() {
        rows.push(Row::ok("Spend").detail(run.oversight.spend));
    }
    rows.extend(ending_rows(run));
    if run.writeback.pending_move.is_some() {
        rows.push(Row::unknown("Ticket status written").detail("not yet; every tick tries"));
    }
    let is_closed = standing.is_some_and(|standing| standing.phase == Phase::Closed);
    if let Some(why) = run.kept.as_ref().filter(|_| is_closed) {
        rows.push(Row::failed("Cleanup").detail(why));
    }

    let this_launch = events
        .rsplit(|event| matches!(event.kind, EventKind::Launched | EventKind::Resumed))
        .next()
        .unwrap_or_default();
    for event in this_launch {
        if event.kind == EventKind::SetupFailed {
            rows.push(Row::failed("Setup").detail(&event.detail));
        }
    }

    if run.state != RunState::Cleaned {
        rows.extend(environment_rows(run));
        rows.extend(delivery_rows(crew, run, this_launch));
        rows.extend(denial_rows(crew, run, events));
    }
    Section::new("Run state", rows)
}

fn record_rows(run: &Run) -> Vec<Row> {
    let has_launched = run.state != RunState::FailedLaunch;
    let mut rows = vec![Row::passing_if(has_launched, "Local run state").detail(run.state)];
    if let Some(activity) = &run.agent.activity {
        let since = activity.since.with_timezone(&chrono::Local).format("%H:%M");
        rows.push(Row::ok("Activity").detail(format!("{activity}, since {since}")));
    }

    if let Some(model) = &run.launch.model {
        rows.push(Row::ok("Recorded model").detail(model));
    }
    if let Some(runner) = &run.launch.runner {
        rows.push(Row::ok("Recorded runner").detail(runner));
    }
    match &run.oversight.placement {
        Some(placement) if run.state.is_live() && !placement.is_running() => {
            rows.push(Row::unknown("Node").detail(placement))
        }
        Some(placement) => rows.extend(placement.node().map(|node| Row::ok("Node").detail(node))),
        None => {}
    }
    rows.push(Row::ok("Recorded worktree").detail(run.place.worktree.display()));
    rows.push(Row::ok("Recorded branch").detail(&run.place.branch));
    rows.push(Row::ok("Resume count").detail(run.agent.resumes));
    rows
}

fn phase_row(standing: &Standing) -> Row {
    let slot = if standing.holds_slot {
        "holds a slot"
    } else {
        "holds no slot"
    };
    let mut detail = format!("{}, {slot}", standing.phase);
    if standing.summary != standing.phase.to_string() && standing.phase != Phase::Closed {
        detail += &format!("; {}", standing.summary.trim_start_matches("parked: "));
    }

    let row = Row::passing_if(standing.attention.is_none(), "Phase").detail(detail);
    match &standing.attention {
        Some(attention) => row.hint(format!("run `{}`", attention.next_step)),
        None => row,
    }
}

fn ending_rows(run: &Run) -> Vec<Row> {
    match &run.agent.ending {
        None | Some(Ending::Interrupted { reason: None }) => Vec::new(),
        Some(Ending::Interrupted {
            reason: Some(reason),
        }) => vec![Row::ok("Last reason").detail(reason)],
        Some(ending) => {
            let mut rows = vec![Row::ok("Last detail").detail(ending)];
            for line in run.agent.last_output.as_deref().unwrap_or_default().lines() {
                rows.push(Row::unknown("Last output").detail(line));
            }
            rows
        }
    }
}

fn environment_rows(run: &Run) -> Vec<Row> {
    let mut rows = Vec::new();
    for port in &run.environment.ports {
        let address = format!("localhost:{}", port.number);
        rows.push(Row::ok(format!("Port {}", port.name)).detail(address));
    }

    for (name, service) in &run.environment.services {
        let has_failed = service.health == Health::Failed;
        let detail = if service.detail.is_empty() {
            service.health.to_string()
        } else {
            service.detail.clone()
        };
        rows.push(Row::passing_if(!has_failed, format!("Service {name}")).detail(detail));

        if has_failed {
            for line in service.last_output.lines() {
                let label = format!("Last output of {name}");
                rows.push(Row::unknown(label).detail(text::shorten(line, 300)));
            }
        }
    }
    rows
}

fn delivery_rows(crew: &Crew, run: &Run, events: &[Event]) -> Vec<Row> {
    let mut rows = Vec::new();
    if !run.claims.is_empty() {
        rows.push(Row::ok("Claims").detail(text::list(&run.claims)));
    }
    for (other, paths) in claims::overlaps(crew, run).unwrap_or_default() {
        let label = format!("WARNING: {} changes the same files", other.ticket.id);
        let row = Row::unknown(label).detail(text::shorten(&text::list(paths), 300));
        rows.push(row.hint("whichever finishes second will have to merge"));
    }

    let last_try = events
        .iter()
        .rfind(|event| matches!(event.kind, EventKind::Refused | EventKind::Finished));
    if let Some(event) = last_try {
        let has_finished = event.kind == EventKind::Finished;
        rows.push(Row::passing_if(has_finished, "Last finish").detail(&event.detail));
    }

    let delivery = &run.delivery;
    if delivery.rounds > 0 || !delivery.pending.is_empty() {
        let rounds = text::count(delivery.rounds as usize, "round");
        let waiting = delivery.pending.len();
        rows.push(Row::ok("Feedback").detail(format!("{rounds} given, {waiting} waiting")));
    }
    if let Some(why) = &delivery.needs_person {
        rows.push(Row::failed("Needs a person").detail(why));
    }
    rows
}

/// Lists the hosts that the proxy refused and that no `crew allow` has let through since, each
/// once and the latest first.
fn denial_rows(crew: &Crew, run: &Run, events: &[Event]) -> Vec<Row> {
    let mut skipped = crew
        .store()
        .allowed_hosts(Some(&run.id))
        .unwrap_or_default();
    let denials = events
        .iter()
        .filter(|event| event.kind == EventKind::Denied);

    let mut rows = Vec::new();
    for event in denials.rev() {
        let host = &event.detail;
        if rows.len() < MOST_DENIALS
            && Destination::parse(host, 443).is_some_and(|to| !network::is_listed(&skipped, &to))
        {
            skipped.extend(host.parse().ok());
            let hint = format!("to let it through, run `crew allow {}`", quoted(host));
            rows.push(
                Row::failed("Network request denied")
                    .detail(host)
                    .hint(hint),
            );
        }
    }
    rows
}
