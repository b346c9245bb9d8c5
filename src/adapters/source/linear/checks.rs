//! What doctor checks about Linear: the key, the connection, and each project's statuses.

use super::Linear;
use super::workspace::Workspace;
use crate::config::sources::linear::{LinearConfig, Project};
use crate::output::report::{Mark, Row};
use crate::output::text;

pub fn rows(linear: &Linear, config: &LinearConfig) -> Vec<Row> {
    let mut rows = vec![Row::of(
        "linear api key",
        linear.key().map(|(_, origin)| format!("from {origin}")),
    )];
    if rows[0].status == Mark::Failed {
        return rows;
    }
    match linear.api().and_then(|api| api.workspace(&api.slug_ids())) {
        Ok(workspace) => {
            rows.push(Row::ok("Linear answers").detail(format!("as {}", workspace.viewer)));
            rows.extend(
                config
                    .projects
                    .iter()
                    .flat_map(|project| project_rows(project, &workspace)),
            );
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
    let required = [
        ("todo", &statuses.todo),
        ("inProgress", &statuses.in_progress),
        ("done", &statuses.done),
    ];
    let required = required.map(|(key, name)| (Mark::Failed, key, name));
    let optional = statuses
        .terminal
        .iter()
        .filter(|name| **name != statuses.done)
        .map(|name| (Mark::Unknown, "terminal", name));
    let mut rows = vec![Row::ok(label).detail(&found.name)];
    for (mark, key, name) in required.into_iter().chain(optional) {
        for (team, states) in found.teams.iter().filter(|(_, states)| {
            !states
                .iter()
                .any(|state| text::same_name(&state.name, name))
        }) {
            let names = states.iter().map(|state| &state.name);
            let row = Row::new(mark, format!("status \"{name}\""))
                .detail(format!("team {team} has no such status"));
            rows.push(row.hint(format!(
                "set linear.projects[].statuses.{key} to one of {}",
                text::list(names)
            )));
        }
    }
    rows
}
