//! Tests of the plan and the rules that it draws on, using small hand-built boards.

use std::path::Path;

use chrono::{DateTime, TimeDelta};
use serde_json::json;

use super::facts::{Backends, Board, Facts, MissingFact, WorktreeSite};
use super::plan::{Decision, plan, still_admits};
use super::usage::{Usage, UsageWindow};
use super::{prompt, routing};
use crate::config::Config;
use crate::model::backend::{RunnerKind, TerminalKind};
use crate::model::name::{ModelName, SourceName, TicketKey};
use crate::model::pool::Pool;
use crate::model::run::{Ending, Run, RunState};
use crate::model::ticket::{Blocker, Details, Home, Status, StatusStage, Ticket};

fn config() -> Config {
    let tree = json!({
        "linear": {
            "projects": [{"projectSlug": "aaaaaaaaaaaa", "statuses": {"terminal": ["Parked"]}}],
        },
        "workspace": {"projectDir": "/dev", "knownRepositories": ["acme/api"]},
        "orchestrator": {"maximumInProgress": 2},
    });
    Config::from_tree(tree, Path::new("/crew.config.json")).unwrap()
}

fn status(name: &str) -> Status {
    let stage = match name {
        "Done" | "Duplicate" => StatusStage::Closed,
        "In Progress" | "In Review" => StatusStage::Started,
        _ => StatusStage::Unstarted,
    };
    Status::new(name, stage)
}

fn ticket(number: i64, state: &str) -> Ticket {
    let created_at = DateTime::UNIX_EPOCH + TimeDelta::minutes(number);
    let key = TicketKey::new(number.to_string());
    let id = format!("HRD-{number}").parse().unwrap();
    let home = Home {
        source: SourceName::new("linear"),
        project: Some("aaaaaaaaaaaa".into()),
    };
    Ticket {
        labels: vec!["agent-claude".into()],
        details: Some(Details {
            description: "acme/api".into(),
            ..Details::default()
        }),
        created_at,
        updated_at: created_at,
        ..Ticket::new(key, id, home, status(state))
    }
}

fn run(config: &Config, ticket: &Ticket, state: RunState) -> Run {
    let place = config.place(&config.repositories[0], &ticket.id);
    let mut run = Run::new(
        ticket.id.clone(),
        ticket.home.source.clone(),
        place,
        TerminalKind::Tmux,
        DateTime::UNIX_EPOCH,
    );
    run.update_ticket_names(ticket);
    run.state = state;
    run.launch.model = Some(ModelName::new("claude"));
    run
}

fn session(used_percent: f64) -> Usage {
    Usage::Read {
        session: Some(UsageWindow {
            used_percent,
            resets_at: None,
        }),
        week: None,
    }
}

fn facts(config: &Config, tickets: Vec<Ticket>) -> Facts<'_> {
    let mut facts = Facts::new(
        config,
        Board {
            tickets,
            revision: 0,
            is_read: true,
            ..Board::default()
        },
        DateTime::UNIX_EPOCH.into(),
    );

    for model in &config.models.enabled {
        facts.usage.insert(model.name.clone(), session(0.0));
        facts.backends.insert(
            model.name.clone(),
            Ok(Backends {
                runner: RunnerKind::None,
                terminal: TerminalKind::Tmux,
            }),
        );
    }

    facts.sites = facts
        .board
        .tickets
        .iter()
        .map(|it| {
            (
                config.place(&config.repositories[0], &it.id).worktree,
                WorktreeSite::Free,
            )
        })
        .collect();
    facts
}

fn started(facts: &Facts<'_>) -> Vec<u64> {
    plan(facts)
        .entries
        .iter()
        .filter(|entry| matches!(entry.decision, Decision::Start(_)))
        .map(|entry| entry.ticket.id.number())
        .collect()
}

#[test]
fn slots_go_by_priority_with_none_last_and_then_by_age() {
    let mut config = config();
    config.orchestrator.cap = 9;
    let tickets =
        [(1, None), (2, Some(4)), (4, Some(1)), (3, Some(1))].map(|(number, priority)| Ticket {
            priority,
            ..ticket(number, "Todo")
        });
    assert_eq!(started(&facts(&config, tickets.into())), [3, 4, 2, 1]);
}

#[test]
fn a_closed_blocker_no_longer_blocks() {
    let config = config();
    for (state, is_closed) in [
        ("Done", true),
        ("Duplicate", true),
        ("parked", true),
        ("In Review", false),
        ("Backlog", false),
    ] {
        let from = ticket(9, state);
        let blocker = Blocker {
            key: from.key,
            id: from.id,
            home: Home {
                project: None,
                ..from.home
            },
            status: from.status,
            updated_at: from.updated_at,
        };

        let blocked = Ticket {
            blockers: vec![blocker],
            ..ticket(1, "Todo")
        };
        assert_eq!(
            started(&facts(&config, vec![blocked])).len(),
            usize::from(is_closed),
            "{state}"
        );
    }
}

#[test]
fn a_parent_neither_starts_nor_takes_a_slot() {
    let parent = |number, state| Ticket {
        has_children: true,
        ..ticket(number, state)
    };
    assert_eq!(
        started(&facts(
            &config(),
            vec![
                parent(1, "In Progress"),
                parent(2, "Todo"),
                ticket(3, "Todo"),
                ticket(4, "Todo")
            ]
        )),
        [3, 4]
    );
}

#[test]
fn a_run_holds_one_slot_until_its_work_is_handed_in() {
    let config = config();
    for (state, run_state, used) in [
        ("Todo", RunState::Provisioning, 1),
        ("In Progress", RunState::Running, 1),
        ("In Progress", RunState::Interrupted, 1),
        ("Backlog", RunState::Running, 1),
        ("Todo", RunState::FailedLaunch, 0),
        ("In Review", RunState::Running, 0),
        ("Done", RunState::Running, 0),
    ] {
        let mut facts = facts(&config, vec![ticket(1, state)]);
        facts.runs = vec![run(&config, &ticket(1, state), run_state)];
        assert_eq!(
            (plan(&facts).slots_used.total(), started(&facts)),
            (used, vec![]),
            "{state} {run_state}"
        );
    }
}

#[test]
fn a_board_read_before_another_process_moved_a_ticket_starts_nothing_twice() {
    let config = config();
    let mut facts = facts(
        &config,
        (1..=3).map(|number| ticket(number, "Todo")).collect(),
    );
    facts.runs = vec![run(&config, &ticket(1, "Todo"), RunState::Cleaned)];
    facts.runs[0].writeback.moved_at = 1;
    assert_eq!(started(&facts), [2]);

    assert!(!still_admits(
        &config,
        DateTime::UNIX_EPOCH,
        &facts.board,
        &facts.runs,
        &ticket(1, "Todo"),
        Pool::Local
    ));
}

#[test]
fn an_undecided_ticket_keeps_its_place() {
    let config = config();
    let facts = facts(
        &config,
        vec![
            Ticket {
                details: None,
                ..ticket(1, "Todo")
            },
            ticket(2, "Todo"),
            ticket(3, "Todo"),
        ],
    );
    assert_eq!(started(&facts), [2]);
    assert_eq!(
        plan(&facts).entries[0].needs().next(),
        Some(&MissingFact::Details(TicketKey::new("1")))
    );
}

#[test]
fn agent_any_takes_the_most_headroom_and_a_tie_goes_to_the_default() {
    let mut config = config();
    config.models.default = ModelName::new("codex");
    for (claude, codex, chosen) in [
        (10.0, 60.0, Some("claude")),
        (5.0, 5.0, Some("codex")),
        (90.0, 85.0, Some("codex")),
        (90.0, 90.0, None),
    ] {
        let mut facts = facts(
            &config,
            vec![Ticket {
                labels: vec!["agent-any".into()],
                ..ticket(1, "Todo")
            }],
        );
        facts.usage = [
            (ModelName::new("claude"), session(claude)),
            (ModelName::new("codex"), session(codex)),
        ]
        .into();

        match &plan(&facts).entries[0].decision {
            Decision::Start(start) => assert_eq!(Some(start.model.as_str()), chosen),
            other => {
                assert!(chosen.is_none() && format!("{other:?}").contains("agent-any has no model"))
            }
        }
    }
}

#[test]
fn failed_launches_count_only_since_the_last_good_one() {
    let config = config();
    let mut facts = facts(&config, vec![ticket(9, "Todo")]);
    for number in 1..=3 {
        let mut failed = run(&config, &ticket(number, "Todo"), RunState::Provisioning);
        failed.begin(None, DateTime::UNIX_EPOCH + TimeDelta::minutes(number));
        failed.end(Ending::FailedLaunch { why: String::new() });
        facts.runs.push(failed);
    }

    assert!(started(&facts).is_empty());

    facts.healthy_at.insert(
        ModelName::new("claude"),
        DateTime::UNIX_EPOCH + TimeDelta::seconds(90),
    );
    assert_eq!(started(&facts), [9]);
}

#[test]
fn the_first_usable_label_decides_and_the_default_takes_the_rest() {
    let models = config().models;
    let model = |labels: &[&str]| {
        routing::model_on_demand(
            &labels.iter().map(ToString::to_string).collect::<Vec<_>>(),
            &models,
        )
        .to_string()
    };
    assert_eq!(
        model(&["bug", "agent-nope", " Agent-CODEX ", "agent-claude"]),
        "codex"
    );
    assert_eq!(
        [
            model(&["Agent/codex"]),
            model(&["agent-nope"]),
            model(&["agenté"])
        ],
        ["codex", "claude", "claude"]
    );
}

#[test]
fn ticket_text_cannot_become_an_option_or_a_subcommand() {
    let config = config();
    for title in ["--help", "doctor", "/clear all"] {
        let run = run(
            &config,
            &Ticket {
                title: title.into(),
                ..ticket(1, "Todo")
            },
            RunState::Running,
        );
        assert_eq!(
            prompt::initial("{{title}}", &run, &Details::default(), ""),
            format!("Ticket: {title}")
        );
    }
}

#[test]
fn each_pool_has_a_cap_of_its_own() {
    let tree = json!({
        "linear": {"projects": [{"projectSlug": "aaaaaaaaaaaa"}]},
        "workspace": {"projectDir": "/dev", "knownRepositories": ["acme/api"]},
        "orchestrator": {"maximumInProgress": 1},
        "cluster": {"maximumInProgress": 2},
        "models": {"definitions": {"codex": {"runner": "swarm"}}},
    });
    let config = Config::from_tree(tree, Path::new("/crew.config.json")).unwrap();
    let labels = ["claude", "claude", "any", "codex", "codex", "any"];
    let labelled = |(label, number)| Ticket {
        labels: vec![format!("agent-{label}")],
        ..ticket(number, "Todo")
    };
    let mut facts = facts(&config, labels.into_iter().zip(1..).map(labelled).collect());
    assert_eq!(started(&facts), [1, 3, 4]);

    // An agent keeps its slot where it is, whatever the config says of its model now.
    facts.board.tickets[4].status = status("In Progress");
    facts.runs = vec![run(&config, &facts.board.tickets[4], RunState::Running)];
    facts.runs[0].launch.runner = Some(RunnerKind::Swarm);
    assert_eq!(started(&facts), [1, 3]);
}
