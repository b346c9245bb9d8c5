//! Reads what a key can see in Linear: its owner, the projects, and each team's statuses.

use super::api::Api;
use super::wire;
use crate::error::Result;

/// Teams times states is a costly fan-out, so only a few projects fit in one query.
pub(super) const MOST_PROJECTS: usize = 5;

/// What the key can see of the configured projects.
pub struct Workspace {
    /// The name of the key's owner.
    pub viewer: String,
    pub projects: Vec<LinearProject>,
}

pub struct LinearProject {
    pub slug_id: String,
    pub name: String,
    /// Each team's key and statuses, in the team's order.
    pub teams: Vec<(String, Vec<WorkflowState>)>,
}

pub struct WorkflowState {
    pub name: String,
    /// Linear's type, such as `started`.
    pub kind: String,
}

impl Api {
    /// The name and slug id of every project that the key can see.
    pub fn all_projects(&self) -> Result<Vec<(String, String)>> {
        self.pages(None, |first, after| {
            let variables = wire::projects::Variables { first, after };
            let projects = self.client.query::<wire::Projects>(variables)?.projects;
            let nodes = projects.nodes.into_iter();
            let named = nodes.map(|project| Ok((project.name, project.slug_id)));
            projects.page_info.of(named)
        })
    }

    /// Reads the key's owner, and those of these projects that the key can see.
    pub fn workspace(&self, slug_ids: &[String]) -> Result<Workspace> {
        let mut workspace = Workspace {
            viewer: String::new(),
            projects: Vec::new(),
        };

        // With no project there is still the key's owner to ask for.
        for projects in slug_ids
            .chunks(MOST_PROJECTS)
            .chain(slug_ids.is_empty().then_some(slug_ids))
        {
            let variables = wire::workspace::Variables {
                projects: projects.to_vec(),
                first: projects.len().max(1) as i64,
            };
            let data = self.client.query::<wire::Workspace>(variables)?;
            workspace.viewer = data.viewer.name;
            let found = data.projects.nodes.into_iter().map(read_project);
            workspace.projects.extend(found);
        }
        Ok(workspace)
    }
}

fn read_project(project: wire::workspace::WorkspaceProjectsNodes) -> LinearProject {
    let mut teams = Vec::new();
    for team in project.teams.nodes {
        let mut states = team.states.nodes;
        states.sort_by(|left, right| left.position.total_cmp(&right.position));
        let states = states.into_iter().map(|state| WorkflowState {
            name: state.name,
            kind: state.type_,
        });
        teams.push((team.key, states.collect()));
    }

    LinearProject {
        slug_id: project.slug_id,
        name: project.name,
        teams,
    }
}
