//! Presets, activity, notifications and usage limits, with a script in each CLI's place.

use std::fs;

use serde_json::{Value, json};

use crate::world::{AGENT, World, eventually, write};

/// A sandboxed world whose `claude` model runs a stand-in with the name of a real CLI.
#[cfg(target_os = "linux")]
fn running(command: &str) -> World {
    let mut world = World::sandboxed();
    world.install(command.split(' ').next().unwrap(), AGENT);
    world.config["models"]["definitions"]["claude"]["cmd"] = command.into();
    world
}

fn notified(world: &World) -> Vec<Value> {
    fs::read_to_string(world.home.join("events"))
        .unwrap_or_default()
        .lines()
        .filter_map(|line| serde_json::from_str(line).ok())
        .collect()
}

fn notifying() -> World {
    let mut world = World::new();
    world.config["notify"]["command"] = "cat >> ~/events".into();
    world
}

#[test]
fn any_other_command_gets_just_its_prompt() {
    let world = World::new();
    world.dispatch(1);
    assert_eq!(world.launched(1, 1).flags, "");
}

#[test]
#[cfg(target_os = "linux")]
fn a_preset_applies_to_the_users_own_flags_and_keeps_their_mode() {
    for (command, added, absent) in [
        (
            "claude --model opus",
            "--model opus --dangerously-skip-permissions --mcp-config",
            "--resume",
        ),
        (
            "claude --permission-mode plan",
            "--strict-mcp-config --",
            "--dangerously",
        ),
        (
            "codex -m o",
            "--dangerously-bypass-approvals-and-sandbox --dangerously-bypass-hook-trust --no-daemon --",
            "resume",
        ),
        (
            "codex exec -s read-only",
            "--dangerously-bypass-hook-trust --",
            "--no-daemon",
        ),
        ("gemini", "--yolo --prompt-interactive", "--resume"),
        ("opencode", "--auto --prompt", "--session"),
        (
            "cursor-agent",
            "--force --sandbox disabled --trust --approve-mcps",
            "--resume",
        ),
    ] {
        let world = running(command);
        world.dispatch(1);
        let flags = world.launched(1, 1).flags;
        assert!(
            flags.contains(added) && !flags.contains(absent),
            "{command}: {flags}"
        );
    }
}

#[test]
fn a_preset_is_enabled_by_naming_it() {
    let mut world = World::new();
    world.install("gemini", AGENT);
    world.config["models"]["definitions"]["gemini"] = json!({});
    world
        .linear
        .add_with(1, |issue| issue.labels = vec!["agent-gemini"]);
    world.crew("run");
    assert_eq!(world.launched(1, 1).agent, "gemini");
}

#[test]
#[cfg(target_os = "linux")]
fn the_users_files_are_readable_and_stay_as_they_are() {
    let mut world = running("claude");
    world.set_env("ANTHROPIC_API_KEY", "for-claude");
    world.set_env("OPENAI_API_KEY", "for-codex");
    write(
        world.home.join(".claude/settings.json"),
        r#"{"model": "mine", "hooks": {"Stop": [{"hooks": []}]}}"#,
    );
    write(world.home.join(".claude/CLAUDE.md"), "my rules\n");
    write(world.home.join("dotfiles/skill/SKILL.md"), "my skill\n");
    write(
        world.home.join(".claude/projects/other/chat.jsonl"),
        "private-marker",
    );
    write(
        world.home.join(".claude.json"),
        r#"{"mcpServers": {"mine": {"env": {"TOKEN": "private-marker"}}}}"#,
    );
    world.sh(
        &world.home,
        "mkdir .claude/skills; ln -s ~/dotfiles/skill .claude/skills/one",
    );
    let fingerprint = "find .claude .claude.json dotfiles -type f | sort | xargs cksum";
    let before = world.sh(&world.home, fingerprint);
    let seen = world.ask_agent(1, "cd $CLAUDE_CONFIG_DIR; cat CLAUDE.md skills/one/SKILL.md settings.json; env; set +e; grep -r private-marke[r] ~/.claude*
        echo x > settings.json; echo x > CLAUDE.md; echo x > skills/one/SKILL.md; mkdir skills/new; true");
    assert!(
        [
            "my rules",
            "my skill",
            r#""model":"mine""#,
            "report finished",
            "for-claude"
        ]
        .iter()
        .all(|words| seen.contains(words)),
        "{seen}"
    );
    assert!(
        !seen.contains("private-marker") && !seen.contains("for-codex"),
        "{seen}"
    );
    world.crew("interrupt HRD-1");
    assert_eq!(world.sh(&world.home, fingerprint), before);
}

#[test]
#[cfg(target_os = "linux")]
fn other_services_tokens_in_a_clis_settings_stay_outside() {
    let world = running("claude");
    let env = json!({"GITHUB_TOKEN": "private-marker", "ANTHROPIC_AUTH_TOKEN": "for-claude", "MAX_THINKING_TOKENS": "9"});
    write(
        world.home.join(".claude/settings.json"),
        json!({"env": env}).to_string(),
    );
    let seen = world.ask_agent(1, "cat ~/.claude/settings.json; env");
    assert!(
        seen.contains("ANTHROPIC_AUTH_TOKEN=for-claude") && seen.contains("MAX_THINKING_TOKENS"),
        "{seen}"
    );
    assert!(!seen.contains("private-marker"), "{seen}");
    assert_eq!(
        world.files_holding("for-claude"),
        [world.home.join(".claude/settings.json").to_str().unwrap()]
    );

    let world = running("codex");
    write(
        world.home.join(".codex/config.toml"),
        "[shell_environment_policy.set]\nGH_TOKEN = 'private-marker'\nCI = 'yes'",
    );
    let seen = world.ask_agent(1, "cat ~/.codex/config.toml");
    assert!(
        seen.contains("CI = \"yes\"") && !seen.contains("private-marker"),
        "{seen}"
    );
}

#[test]
#[cfg(target_os = "linux")]
fn resume_continues_the_conversation_unless_it_is_new_or_handed_over() {
    let world = running("claude");
    world.agent_does(r#"mkdir -p ~/.claude/projects/p; touch ~/.claude/projects/p/session-0001.jsonl; git commit -qm 'Half way' --allow-empty
        echo '{"session_id": "session-0001"}' | crew report finished"#);
    world.dispatch(1);
    let again = |nth: usize, flags: &str| {
        world.await_report(1, "Activity (waiting");
        world.crew("interrupt HRD-1");
        world.crew(&format!("resume HRD-1{flags}"));
        world.launched(1, nth)
    };
    let continued = again(2, "");
    assert!(
        continued.flags.contains("--resume session-0001") && !continued.prompt.contains("<ticket>")
    );
    assert!(!again(3, " --new").flags.contains("--resume"));
    let handed = again(4, " --model codex");
    assert!(
        handed.agent == "agent-b"
            && handed.prompt.contains("Half way")
            && handed.prompt.contains("<ticket>"),
        "{}",
        handed.prompt
    );
}

#[test]
fn activity_shows_in_doctor_and_a_person_is_told_once() {
    let mut world = notifying();
    world.config["orchestrator"]["stallAfterMilliseconds"] = 500.into();
    world.agent_does("read -r; crew report asking < /dev/null; read -r; exit 0");
    world
        .linear
        .add_with(1, |issue| issue.title = "$(touch ~/pwned)".into());
    world.crew("run");
    for words in ["Activity (stalled", "(waiting: it has a question)"] {
        world.await_report(1, words);
        world.tmux(&["send-keys", "-t", "groundcrew:hrd-1", "Enter"]);
    }
    eventually("three events", || notified(&world).len() >= 3);
    assert_eq!(
        notified(&world)
            .iter()
            .map(|event| event["event"].as_str().unwrap())
            .collect::<Vec<_>>(),
        ["stalled", "waiting", "exited"]
    );
    assert!(notified(&world)[0]["ticket"] == "HRD-1" && !world.home.join("pwned").exists());
}

const HITS_ITS_LIMIT_ONCE: &str =
    "test -e .agent/hit || { touch .agent/hit; echo \"You've hit your usage limit.\"; }";

#[test]
fn a_usage_limit_is_only_reported_by_default() {
    let world = notifying();
    world.agent_does(HITS_ITS_LIMIT_ONCE);
    world.dispatch(1);
    eventually("the event", || {
        notified(&world)
            .first()
            .is_some_and(|event| event["event"] == "limited")
    });
    world.crew("run");
    assert_eq!(world.launches(1).len(), 1);
}

#[test]
fn a_usage_limit_is_waited_out_or_handed_off() {
    for (policy, launches_while_spent, agent) in [("wait", 1, "agent-a"), ("handoff", 2, "agent-b")]
    {
        let mut world = World::new();
        world.config["orchestrator"]["onUsageLimit"] = policy.into();
        world.agent_does(HITS_ITS_LIMIT_ONCE);
        world.dispatch(1);
        world.await_report(1, "Activity (limited");
        write(world.bin.join("usage-claude"), "100");
        world.crew("run");
        world
            .attempt("doctor --ticket HRD-1")
            .says(&format!("Resume count ({})", launches_while_spent - 1));
        write(world.bin.join("usage-claude"), "0");
        world.crew("run");
        let launch = world.launched(1, 2);
        assert!(
            launch.agent == agent && launch.prompt.contains("claude reached its usage limit"),
            "{policy}"
        );
    }
}

#[test]
fn linked_files_are_downloaded_within_the_limit() {
    crate::supervisor::on_each_runner(|world| {
        let site = world.linear.url().replace("/graphql", "");
        world.linear.add_with(1, |issue| {
            issue.description = format!("acme/api ![shot](<{site}/12>) {site}/30000000")
        });
        world.agent_does(r#"cat "$(grep -o '/.*1-shot.png' <<< "${1##* is at }")" > .agent/got; echo >> .agent/got"#);
        world.crew("run");
        assert_eq!(world.note(1, "got"), "x".repeat(12));
        assert!(
            world
                .launched(1, 1)
                .prompt
                .contains("could not be downloaded: it is larger than the limit of 20 MiB")
        );
    });
}
