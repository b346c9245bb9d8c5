//! Creates a ticket in Linear, ready for crew to start.

use serde_json::json;

use super::api::Api;
use super::wire;
use crate::adapters::source::TicketDraft;
use crate::error::{Context, Error, Kind, Result};
use crate::model::ticket::TicketId;
use crate::output::text;

type Places = wire::places::ResponseData;
type TeamState = wire::places::PlacesTeamsNodesStatesNodes;

impl Api {
    pub(super) fn create(&self, draft: &TicketDraft) -> Result<TicketId> {
        let label = format!("agent-{}", draft.model);
        let places = self.places(draft, &label)?;
        let team = places
            .teams
            .nodes
            .first()
            .ok_or_else(|| Error::new("Linear has no such team that this key can see"))?;
        let mut labels = places.issue_labels.nodes.iter();
        let usable = labels.find(|it| it.team.as_ref().is_none_or(|owner| owner.id == team.id));
        let label = usable.ok_or_else(|| {
            Error::new(format!("the team has no label {label}")).hint("create it in Linear")
        })?;

        let input = json!({
            "teamId": team.id,
            "title": draft.title,
            "description": description(draft)?,
            "assigneeId": places.viewer.id,
            "stateId": self.todo_state(&team.states.nodes).map(|state| &state.id),
            "projectId": places.projects.nodes.first().map(|project| &project.id),
            "priority": priority(draft)?,
            "dueDate": draft.due,
        });
        let created = self
            .client
            .once::<wire::CreateTicket>(wire::create_ticket::Variables { input })?;
        let issue = created
            .issue_create
            .issue
            .ok_or_else(|| Error::new("Linear did not create the ticket"))?;

        self.block_and_label(&issue.id, draft, &label.id)
            .context(|| format!("{} was created, but has no label yet", issue.identifier))?;
        issue.identifier.parse()
    }

    /// The state that the config calls Todo, else the team's first that is not started.
    fn todo_state<'a>(&self, states: &'a [TeamState]) -> Option<&'a TeamState> {
        let project = self.config.projects.first();
        let todo = project.map_or("Todo", |project| &project.statuses.todo);
        let named = states.iter().find(|it| text::same_name(&it.name, todo));
        named.or_else(|| {
            let unstarted = states.iter().filter(|it| it.type_ == "unstarted");
            unstarted.min_by(|a, b| a.position.total_cmp(&b.position))
        })
    }

    fn places(&self, draft: &TicketDraft, label: &str) -> Result<Places> {
        let team = draft.team.as_ref().or(self.config.team.as_ref());
        let team = team.ok_or_else(|| {
            Error::of(Kind::Usage, "cannot tell which team is meant")
                .hint("add --team, or `team` to the source")
        })?;
        let filter = match uuid::Uuid::try_parse(team) {
            Ok(_) => json!({"id": {"eq": team}}),
            Err(_) => json!({"key": {"eqIgnoreCase": team}}),
        };
        let projects = self.slug_ids().into_iter().take(1).collect();
        self.client.query::<wire::Places>(wire::places::Variables {
            team: filter,
            label: label.into(),
            projects,
        })
    }

    /// The label comes last, so that no watcher starts the ticket before it has its blockers.
    fn block_and_label(&self, id: &str, draft: &TicketDraft, label: &str) -> Result<()> {
        for blocker in &draft.blockers {
            let blocker = blocker
                .strip_prefix(&format!("{}:", self.config.name))
                .unwrap_or(blocker)
                .to_uppercase();
            self.client.once::<wire::Block>(wire::block::Variables {
                blocker,
                blocked: id.into(),
            })?;
        }
        self.client
            .once::<wire::AddLabel>(wire::add_label::Variables {
                id: id.into(),
                label: label.into(),
            })
            .map(drop)
    }
}

fn description(draft: &TicketDraft) -> Result<String> {
    let mut text = format!(
        "Repository: {}\n\n{}",
        draft.required_repository()?,
        draft.description.as_ref().unwrap_or(&draft.title)
    );
    for (heading, names) in [("Projects", &draft.projects), ("Contexts", &draft.contexts)] {
        if !names.is_empty() {
            text += &format!("\n\n{heading}: {}", text::list(names));
        }
    }
    Ok(text)
}

fn priority(draft: &TicketDraft) -> Result<u8> {
    let priority = draft
        .priority
        .as_deref()
        .unwrap_or("0")
        .parse()
        .ok()
        .filter(|rank| *rank <= 4);
    priority.ok_or_else(|| Error::of(Kind::Usage, "--priority must be from 0 to 4"))
}
