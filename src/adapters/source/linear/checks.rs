//! Checks Linear for `crew doctor`: the key, the connection, and each project's statuses.

use super::Linear;
use super::workspace::{LinearProject, Workspace};
use crate::config::sources::linear::{LinearConfig, Project};
use crate::output::report::{Mark, Row};
use crate::output::text;

pub fn rows(linear: &Linear, config: &LinearConfig) -> Vec<Row> {
    let key_origin = linear.key().map(|(_, origin)| format!("from {origin}"));
    let key_row = Row::of("linear api key", key_origin);
    if key_row.status == Mark::Failed {
        return vec![key_row];
    }

    let mut rows = vec![key_row];

    match linear.api().and_then(|api| api.workspace(&api.slug_ids())) {
        Ok(workspace) => {
            rows.push(Row::ok("Linear answers").detail(format!("as {}", workspace.viewer)));
            for project in &config.projects {
                rows.extend(project_rows(project, &workspace));
            }
        }
        Err(error) => rows.push(Row::failed("Linear answers").because(&error)),
    }
    rows
}

fn project_rows(project: &Project, workspace: &Workspace) -> Vec<Row> {
    let label = format!("project {}", project.slug);
    let Some(found) = workspace
        .projects
        .iter()
        .find(|found| found.slug_id == project.slug_id)
    else {
        return vec![
            Row::failed(label)
                .detail("not found")
                .hint("copy linear.projects[].projectSlug from the project's URL"),
        ];
    };

    let statuses = &project.statuses;
    let mut expected = vec![
        (Mark::Failed, "todo", &statuses.todo),
        (Mark::Failed, "inProgress", &statuses.in_progress),
        (Mark::Failed, "done", &statuses.done),
    ];
    for name in &statuses.terminal {
        if *name != statuses.done {
            expected.push((Mark::Unknown, "terminal", name));
        }
    }

    let mut rows = vec![Row::ok(label).detail(&found.name)];
    for (mark, key, name) in expected {
        rows.extend(missing_status_rows(found, mark, key, name));
    }
    rows
}

/// Returns a row for each of the project's teams that lacks the status `name`, which the config has
/// under `key`.
fn missing_status_rows(project: &LinearProject, mark: Mark, key: &str, name: &str) -> Vec<Row> {
    let mut rows = Vec::new();
    for (team, states) in &project.teams {
        let names = || states.iter().map(|state| &state.name);
        if names().any(|known| text::same_name(known, name)) {
            continue;
        }

        let row = Row::new(mark, format!("status \"{name}\""))
            .detail(format!("team {team} has no such status"));
        rows.push(row.hint(format!(
            "set linear.projects[].statuses.{key} to one of {}",
            text::list(names())
        )));
    }
    rows
}
