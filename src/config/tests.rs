//! Tests of how the user's config is read, given defaults and refused.

use serde_json::{Value, json};

use super::*;
use crate::model::backend::RunnerKind;
use crate::sys::arbitrary;

fn with(extra: Value) -> Result<Config> {
    let mut tree = json!({"workspace": {"projectDir": "/dev", "knownRepositories": ["acme/api"]}});
    tree.as_object_mut()
        .unwrap()
        .extend(extra.as_object().unwrap().clone());
    Config::from_tree(tree, Path::new("/etc/crew/crew.config.toml"))
}

fn projects(config: &Config) -> &[sources::linear::Project] {
    match &config.sources.trackers[0].1 {
        sources::TrackerConfig::Linear(linear) => &linear.projects,
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn assert_refused(extra: Value, words: &str) {
    let said = with(extra).unwrap_err().to_line();
    assert!(said.contains(words), "{said}");
}

#[test]
fn the_defaults_are_groundcrews() {
    let config =
        with(json!({"linear": {"projects": [{"projectSlug": "ai-5152195762F3"}]}})).unwrap();
    let orchestrator = &config.orchestrator;
    let project = &projects(&config)[0];
    assert_eq!(
        (
            orchestrator.cap,
            orchestrator.poll_interval.as_millis(),
            orchestrator.session_limit
        ),
        (4, 120_000, 85.0)
    );
    assert_eq!(
        [
            &project.slug_id,
            &project.statuses.todo,
            &project.statuses.in_progress
        ],
        ["5152195762f3", "Todo", "In Progress"]
    );
    assert_eq!(
        (
            config.remote.as_str(),
            config.models.default.as_str(),
            config.models.enabled.len()
        ),
        ("origin", "claude", 2)
    );
    assert_eq!(
        config.setup.secrets.keys().collect::<Vec<_>>(),
        ["NPM_TOKEN", "BUF_TOKEN"]
    );
}

#[test]
fn the_example_loads_as_it_is_and_with_every_line_uncommented() {
    let example = include_str!("../../config/crew.config.example.toml");
    let path = Path::new(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/config/crew.config.example.toml"
    ));
    let uncommented: String = example
        .lines()
        .map(|line| {
            line.strip_prefix('#')
                .filter(|rest| !rest.starts_with(' '))
                .unwrap_or(line)
                .to_owned()
                + "\n"
        })
        .collect();
    let [plain, full] = [example, &uncommented]
        .map(|text| Config::from_tree(parse::toml(text).unwrap(), path).unwrap());
    assert!(plain.sandbox.mounts.is_empty() && !full.sandbox.mounts.is_empty());
}

#[test]
fn values_are_taken_as_people_write_them() {
    let url = " https://linear.app/acme/project/ai-5152195762f3/overview?x=1 ";
    let config = with(json!({
        "linear": {"projects": {"projectSlug": url}, "assignee": "ME"},
        "orchestrator": {"maximumInProgress": " 7 ", "pollIntervalMilliseconds": 1000.0},
        "local": {"runner": " None "},
        "logging": {"file": "logs/crew.log"},
    }))
    .unwrap();
    assert_eq!(
        (
            projects(&config)[0].slug_id.as_str(),
            config.orchestrator.cap,
            config.runner
        ),
        ("5152195762f3", 7, Choice::Named(RunnerKind::None))
    );
    assert_eq!(config.log_file, Path::new("/etc/crew/logs/crew.log"));
}

#[test]
fn done_is_always_terminal() {
    let statuses = json!({"done": "Shipped", "terminal": ["Parked"]});
    let config = with(
        json!({"linear": {"projects": [{"projectSlug": "5152195762f3", "statuses": statuses}]}}),
    )
    .unwrap();
    assert_eq!(
        projects(&config)[0].statuses.terminal,
        ["Shipped", "Parked"]
    );
}

#[test]
fn disabling_follows_its_four_rules() {
    let definitions = |definitions| json!({"models": {"definitions": definitions}});
    assert_eq!(
        with(definitions(json!({"codex": {"disabled": true}})))
            .unwrap()
            .models
            .enabled
            .len(),
        1
    );
    assert_refused(
        definitions(json!({"codx": {"disabled": true}})),
        "did you mean `codex`",
    );
    assert_refused(
        definitions(json!({"codex": {"disabled": false}})),
        "must be exactly true",
    );
    assert_refused(
        definitions(json!({"codex": {"disabled": "true"}})),
        "`models.definitions.codex.disabled` must be true or false",
    );
    assert_refused(
        definitions(json!({"codex": {"disabled": true, "cmd": "x"}})),
        "cannot be combined",
    );
    assert_refused(
        definitions(json!({"claude": {"disabled": true}})),
        "`models.default`: the model \"claude\" is not enabled",
    );
}

#[test]
fn a_bad_workspace_or_project_is_refused_by_its_key() {
    assert_refused(
        json!({"workspace": {"projectDir": "/dev"}}),
        "`workspace.knownRepositories` must list",
    );
    assert_refused(
        json!({"workspace": {"knownRepositories": ["a"]}}),
        "`workspace.projectDir` is required",
    );
    assert_refused(
        json!({"workspace": {"projectDir": "/dev", "knownRepositories": ["../a"]}}),
        "is not a folder under",
    );
    assert_refused(
        json!({"linear": {"projects": []}}),
        "`linear.projects` must list",
    );
    assert_refused(
        json!({"linear": {"projects": [{"projectSlug": "ai"}]}}),
        "`linear.projects[0].projectSlug` must end in twelve",
    );
    assert_refused(
        json!({"linear": {"projects": [{"projectslug": "x"}]}}),
        "did you mean `linear.projects[0].projectSlug`",
    );
}

#[test]
fn a_bad_orchestrator_value_is_refused_by_its_key() {
    assert_refused(
        json!({"orchestrator": {"maximumInProgress": 0}}),
        "must be at least 1",
    );
    assert_refused(
        json!({"orchestrator": {"maximumInProgress": 1.5}}),
        "must be a whole number",
    );
    assert_refused(
        json!({"orchestrator": {"pollIntervalMilliseconds": -1}}),
        "must be a whole number",
    );
    assert_refused(
        json!({"orchestrator": {"sessionLimitPercentage": 101}}),
        "at most 100",
    );
    assert_refused(
        json!({"orchestrator": {"schedule": "nights"}}),
        "`orchestrator.schedule`: \"nights\" is not a cron",
    );
}

#[test]
fn a_bad_model_or_prompt_is_refused_by_its_key() {
    assert_refused(
        json!({"models": {"definitions": {"mine": {}}}}),
        "`models.definitions.mine.cmd` is required",
    );
    assert_refused(
        json!({"models": {"definitions": {"any": {"cmd": "x"}}}}),
        "is not a usable name",
    );
    assert_refused(
        json!({"models": {"definitions": {"mine": {"cmd": "x {{ticket}}"}}}}),
        "unknown placeholder {{ticket}}",
    );
    assert_refused(
        json!({"prompts": {"initial": "{{titel}}"}}),
        "did you mean {{title}}",
    );
    assert_refused(
        json!({"prompts": {"initial": "a", "initialFile": "b"}}),
        "cannot be combined",
    );
    assert_refused(
        json!({"prompts": {"initialFile": "gone.md"}}),
        "cannot read /etc/crew/gone.md",
    );
}

#[test]
fn a_bad_git_terminal_log_or_sandbox_value_is_refused_by_its_key() {
    assert_refused(
        json!({"git": {"remote": "--upload-pack=x"}}),
        "`git.remote` must be a name",
    );
    assert_refused(json!({"workspaceKind": "tmx"}), "did you mean \"tmux\"");
    assert_refused(
        json!({"logging": {"file": " "}}),
        "`logging.file` must not be empty",
    );
    assert_refused(
        json!({"sandbox": {"passEnv": ["LINEAR_API_KEY"]}}),
        "cannot pass LINEAR_API_KEY",
    );
    assert_refused(
        json!({"sandbox": {"mounts": ["a:b"]}}),
        "is not source[:target][:ro|rw]",
    );
    assert_refused(
        json!({"sandbox": {"allowHosts": ["https://a.test"]}}),
        "`sandbox.allowHosts`",
    );
}

#[test]
fn any_config_is_loaded_whole_or_refused() {
    let samples = [
        "[workspace]\nprojectDir = '/dev'\nknownRepositories = ['acme/api']\n\
         [orchestrator]\nmaximumInProgress = '4'\n",
        "workspace: {projectDir: /dev, knownRepositories: [api]}\n\
         linear: {projects: [{projectSlug: a-5152195762f3}]}",
        "workspace: {projectDir: /dev, knownRepositories: [api]}\n\
         sandbox: {mounts: ['/a:/b:ro'], hostPorts: [5432]}",
    ];
    arbitrary::near(&samples, |text| {
        let tree = parse::toml(text).or_else(|_| parse::yaml(text));
        let Ok(config) = tree.and_then(|tree| Config::from_tree(tree, Path::new("/crew.config")))
        else {
            return;
        };
        let climbs = |name: &RepoName| {
            name.as_str()
                .split('/')
                .any(|part| part == ".." || part.is_empty())
        };
        assert!(!config.entries().is_empty() && !config.repositories.iter().any(climbs));
    });
}

#[test]
fn deep_nesting_is_refused_in_every_form() {
    for (piece, words) in [
        ("[", "levels deep"),
        ("[\"]\",", "recursion limit"),
        ("- ", "recursion limit"),
        ("? ", "recursion limit"),
    ] {
        let said = parse::yaml(&piece.repeat(500)).unwrap_err().to_string();
        assert!(said.contains(words), "{piece}: {said}");
    }
    assert!(
        parse::yaml(&"[\"]\",".repeat(100_000))
            .unwrap_err()
            .to_string()
            .contains("opening brackets")
    );
    assert!(
        parse::toml(&format!(
            "a = {}{}",
            "[".repeat(100_000),
            "]".repeat(100_000)
        ))
        .is_err()
    );
    assert!(parse::toml(&format!("{}a = 1", "a.".repeat(100_000))).is_err());
}
