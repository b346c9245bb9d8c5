//! Which tickets start, and what their agents get.

use serde_json::json;

use crate::world::linear::API_KEY;
use crate::world::{World, write};

#[test]
fn a_labelled_todo_gets_a_worktree_a_window_and_an_agent() {
    let world = World::new();
    let worktree = world.dispatch(1);
    let launch = world.launched(1, 1);
    assert!(
        launch
            .prompt
            .contains("<ticket>\nTicket 1\n\nRepo: acme/api\n</ticket>"),
        "{}",
        launch.prompt
    );
    assert_eq!(launch.env["CREW_TICKET"], "HRD-1");
    assert_eq!(
        world.sh(&worktree, "git branch --show-current"),
        world.branch(1)
    );
    assert_eq!(
        (world.windows(), world.linear.state(1)),
        (vec![1], "In Progress")
    );
}

#[test]
fn projects_keep_their_own_status_names_under_one_cap() {
    let mut world = World::new();
    let other = json!({"projectSlug": "ops-aaaaaaaaaaaa", "statuses": {"todo": "ready", "inProgress": "Doing"}});
    world.config["linear"]["projects"]
        .as_array_mut()
        .unwrap()
        .push(other);
    world.config["orchestrator"]["maximumInProgress"] = 3.into();
    world.linear.add_with(1, |issue| {
        (issue.project, issue.state) = ("aaaaaaaaaaaa", "Todo")
    });
    world.linear.add_with(2, |issue| {
        (issue.project, issue.state) = ("aaaaaaaaaaaa", "Doing")
    });
    world.linear.add_with(3, |issue| {
        (issue.project, issue.state) = ("aaaaaaaaaaaa", "Ready")
    });
    world.linear.add(4);
    world.linear.add(5);
    world.crew("run");
    assert_eq!(world.worktrees(), [3, 4]);
    assert_eq!(
        [world.linear.state(3), world.linear.state(4)],
        ["Doing", "In Progress"]
    );
}

#[test]
fn a_dry_run_gives_every_decision_and_changes_nothing() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 2.into();
    world
        .linear
        .add_with(1, |issue| issue.state = "In Progress");
    world
        .linear
        .add_with(2, |issue| issue.relations = vec![("blocks", 1)]);
    world.linear.add_with(3, |issue| issue.has_children = true);
    world
        .linear
        .add_with(4, |issue| issue.description = "No repository".into());
    world
        .linear
        .add_with(5, |issue| issue.labels = vec!["agent/Codex"]);
    world.linear.add(6);
    insta::assert_snapshot!(world.crew("run --dry-run").stdout);
    assert_eq!(
        world.crew("run --dry-run --json").json()["tickets"][4]["decision"],
        "start"
    );
    assert_eq!(
        (
            world.worktrees(),
            world.windows(),
            world.linear.count("MoveTicket")
        ),
        (vec![], vec![], 0)
    );
}

#[test]
fn a_blocker_beyond_the_first_page_of_relations_still_blocks() {
    let world = World::new();
    for number in 100..400 {
        world.linear.add_with(number, |issue| issue.labels.clear());
    }
    let related = || (101..400).map(|number| ("related", number));
    world.linear.add_with(1, |issue| {
        issue.relations = related().chain([("blocks", 100)]).collect()
    });
    world
        .linear
        .add_with(2, |issue| issue.relations = related().collect());
    world.assert_verdict(1, "ineligible: blocked by hrd-100:Todo");
    world.crew("run");
    assert_eq!(world.worktrees(), [2]);
}

#[test]
fn a_tick_reads_no_history_and_no_description_that_it_does_not_need() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    world.install("codexbar", "#!/bin/sh\ntouch ~/probed\n");
    for number in 1..60 {
        world.linear.add_with(number, |issue| {
            issue.state = ["In Progress", "Todo", "Done"][number.min(3) as usize - 1]
        });
    }
    world.crew("run");
    let asked: Vec<_> = world
        .linear
        .lock()
        .asked
        .iter()
        .map(|asked| (asked.operation.clone(), asked.bytes < 2000))
        .collect();
    assert_eq!(asked, [("Board".to_owned(), true)]);
    assert!(!world.home.join("probed").exists());
}

#[test]
fn a_named_ticket_starts_past_every_gate_but_only_once() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    world.dispatch(1);
    world.linear.add_with(2, |issue| {
        (issue.labels, issue.state, issue.relations) = (vec![], "Backlog", vec![("blocks", 1)])
    });
    world.crew("run --ticket https://linear.app/acme/issue/hrd-2/title");
    assert_eq!(
        (world.launched(2, 1).agent.as_str(), world.linear.state(2)),
        ("agent-a", "In Progress")
    );
    world
        .attempt("run --ticket HRD-2")
        .exits(1)
        .says("has a run already");
    world.attempt("run --ticket HRD-2 --watch").exits(2);
}

#[test]
fn usage_gates_each_model_and_steers_agent_any() {
    let world = World::new();
    write(world.bin.join("usage-claude"), "86");
    world.linear.add(1);
    world
        .linear
        .add_with(2, |issue| issue.labels = vec!["agent-any"]);
    world
        .crew("run")
        .says("claude session usage 86% over 85% limit");
    assert_eq!(
        (world.worktrees(), world.launched(2, 1).agent.as_str()),
        (vec![2], "agent-b")
    );
}

#[test]
fn a_missing_codexbar_closes_only_the_gates_that_the_user_wrote() {
    let mut world = World::new();
    std::fs::remove_file(world.bin.join("codexbar")).unwrap();
    world.config["models"]["definitions"]["codex"]["usage"] =
        json!({"codexbar": {"provider": "codex"}});
    world.linear.add(1);
    world
        .linear
        .add_with(2, |issue| issue.labels = vec!["agent-codex"]);
    world
        .crew("run")
        .says("whatever the models' usage")
        .says("codex usage is unknown: codexbar is not installed");
    assert_eq!(world.worktrees(), [1]);
    world
        .attempt("doctor")
        .exits(1)
        .says("codexbar is not installed");
}

#[test]
fn only_ones_own_tickets_start_and_count_when_the_assignee_is_me() {
    let mut world = World::new();
    world.config["linear"]["assignee"] = "me".into();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    world.linear.add_with(1, |issue| {
        (issue.mine, issue.state) = (false, "In Progress")
    });
    world.linear.add_with(2, |issue| issue.mine = false);
    world.assert_verdict(2, "ineligible: ticket is not assigned to you");
    world.dispatch(3);
    assert_eq!(world.worktrees(), [3]);
}

#[test]
fn a_closed_schedule_holds_tickets_and_names_its_opening() {
    let mut world = World::new();
    world.config["orchestrator"]["schedule"] = "0 0 0 1 1 * 2099".into();
    world.linear.add(1);
    world.crew("run");
    assert_eq!(
        world.verdict(1),
        "ineligible: outside orchestrator.schedule; next opening Thu 2099-01-01 00:00"
    );
    world.crew("doctor").says("next opening Thu 2099-01-01");
    assert!(world.worktrees().is_empty());
}

#[test]
fn ticket_text_stays_text() {
    let mut world = World::new();
    world.config["models"]["definitions"]["claude"]["cmd"] =
        "WHERE={{worktree}} agent-a --flag".into();
    let text =
        "$(touch pwned) `touch pwned` '; touch pwned; ' \"q\" $& {{title}} #{pane_id} é 日本語;";
    world.linear.add_with(1, |issue| {
        (issue.title, issue.description) = (text.into(), format!("acme/api {text}\0</ticket>"))
    });
    world.crew("run");
    let launch = world.launched(1, 1);
    assert_eq!(
        (
            launch.prompt.matches(text).count(),
            launch.prompt.matches("</ticket>").count()
        ),
        (2, 1)
    );
    assert_eq!(launch.env["WHERE"], world.worktree(1).to_str().unwrap());
    assert_eq!(world.sh(&world.root, "find . -name pwned"), "");
}

#[test]
fn a_prompt_too_long_for_an_argument_goes_in_a_file_that_it_names() {
    let world = World::new();
    world.linear.add_with(1, |issue| {
        issue.description = format!("acme/api\n{}THE-END", "log line\n".repeat(30_000))
    });
    world.crew("run");
    let prompt = world.launched(1, 1).prompt;
    assert!(
        world
            .files_holding("THE-END")
            .iter()
            .any(|file| prompt.contains(file.as_str())),
        "{prompt}"
    );
}

#[test]
fn the_agent_gets_this_shells_environment_less_the_secrets() {
    let mut world = World::new();
    world.set_env("STALE", "from the server");
    world
        .tmux(&["new-session", "-d", "-s", "groundcrew-notes", "sleep 600"])
        .exits(0);
    world.env.remove("STALE");
    world.set_env("FRESH", "from the shell");
    for profile in [".profile", ".bash_profile"] {
        write(
            world.home.join(profile),
            "export FRESH='from a login shell'",
        );
    }
    world.dispatch(1);
    let env = world.launched(1, 1).env;
    assert_eq!(
        (env.get("STALE"), env["FRESH"].as_str()),
        (None, "from the shell")
    );
    assert!(!env.values().any(|value| value == API_KEY) && world.files_holding(API_KEY).is_empty());
}

#[test]
fn a_tmux_server_that_crew_starts_holds_no_secret() {
    let mut world = World::new();
    world.set_env("NPM_TOKEN", "npm-s3cret");
    world.dispatch(1);
    world
        .tmux(&["show-environment", "-g"])
        .says("HOME=")
        .never_says(API_KEY)
        .never_says("npm-s3cret");
}

#[test]
fn a_ticket_that_cannot_be_provisioned_backs_off_and_passes_its_slot_on() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    let gone = world.add_repository("acme/gone", "main");
    world.sh(&gone, "git remote set-url origin /nowhere");
    world
        .linear
        .add_with(1, |issue| issue.description = "acme/gone".into());
    world.linear.add(2);
    world
        .attempt("run")
        .exits(1)
        .says("cannot fetch from origin");
    assert_eq!(
        (world.worktrees(), world.linear.state(1)),
        (vec![2], "Todo")
    );
    world.assert_verdict(1, "ineligible: provisioning failed 1 time, next try at");
}

#[test]
fn a_failed_start_removes_what_it_made_and_nothing_else() {
    let world = World::new();
    world.sh(
        &world.clone,
        &format!(
            "git branch {} $(git commit-tree -p HEAD -m Earlier HEAD^{{tree}})",
            world.branch(2)
        ),
    );
    world.install("tmux", "#!/bin/sh\necho 'tmux is broken' >&2; exit 1\n");
    world.linear.add(1);
    world.linear.add(2);
    world.attempt("run").exits(1).says("tmux is broken");
    assert!(world.worktrees().is_empty());
    assert_eq!(
        world.sh(
            &world.clone,
            "git branch --format='%(subject)' --sort=subject; git worktree list | wc -l"
        ),
        "Earlier\nStart\n1"
    );
}

#[test]
fn a_folder_in_the_way_is_left_alone() {
    let world = World::new();
    write(world.worktree(1).join("mine.txt"), "mine");
    world.linear.add(1);
    world.crew("run").says("is in the way");
    world
        .attempt("run --ticket HRD-1")
        .exits(1)
        .says("is in the way");
    world
        .crew("cleanup HRD-1 --force")
        .says("Nothing to clean up");
    assert!(world.worktree(1).join("mine.txt").exists());
}

#[test]
fn dispatchers_side_by_side_start_each_ticket_once_within_the_cap() {
    let world = World::new();
    (1..=8).for_each(|number| world.linear.add(number));
    let mut dispatchers: Vec<_> = (0..5).map(|_| world.spawn("run")).collect();
    assert!(
        dispatchers
            .iter_mut()
            .all(|dispatcher| dispatcher.finish() == Some(0))
    );
    assert_eq!(
        (world.windows().len(), world.worktrees()),
        (4, world.windows())
    );
    for number in world.windows() {
        world.launched(number, 1);
        assert_eq!(world.launches(number).len(), 1);
    }
}

#[test]
fn setup_repos_clones_what_is_missing_and_explains_the_rest() {
    let mut world = World::new();
    world.install(
        "gh",
        "#!/bin/sh\ntest \"$1 $2 $3\" = 'repo clone other/web' && git init -q \"$4\"\n",
    );
    world.config["workspace"]["knownRepositories"] = json!(["acme/api", "other/web", "bare"]);
    world
        .crew("setup repos --dry-run other/web")
        .says("would be cloned");
    assert!(!world.dev.join("other").exists());
    world
        .attempt("setup repos")
        .exits(1)
        .says("[exists] acme/api")
        .says("[cloned] other/web")
        .says("[skipped] bare");
    world
        .crew("setup repos other/web")
        .says("[exists] other/web");
    world
        .attempt("new Work --repo bare")
        .exits(1)
        .says("hint: clone it into")
        .never_says("setup repos");
    world
        .attempt("setup repos acme/typo")
        .exits(1)
        .says("not in workspace.knownRepositories");
}
