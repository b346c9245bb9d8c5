//! One story that leaves a run in every state and uses every message between crew's processes. A
//! release plays it to make its samples, and today's binary plays it to be compared with them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::backends::{SAFEHOUSE, SBX};
use crate::dashboard::{curl, serve};
use crate::delivery::{WORK, with_github};
use crate::environments::{WEB, describe};
use crate::world::github::Github;
use crate::world::{AGENT, World, eventually};

const ENVIRONMENT: &str = "verify = 'true'
[ports]
web = { canonical = 19437 }
[services.cache]
preset = 'redis'
[services.idle]
command = 'sleep 599'
ready = { port = 'web' }
[[panes]]
command = 'sleep 599'
";

/// Plays the story with a copy of `release`, or else with today's binary.
pub fn play(release: Option<&Path>) -> (World, Github) {
    let (mut world, github) = with_github();
    if let Some(release) = release {
        world.program = world.root.join("crew");
        std::fs::copy(release, &world.program).unwrap();
    }
    configure(&mut world);

    end_runs_in_every_way(&world);
    start_under_the_wrapping_runners(&mut world);
    take_a_pull_request_to_feedback(&world, &github);
    leave_tickets_waiting(&world);
    (world, github)
}

fn configure(world: &mut World) {
    world.install("claude", AGENT);
    world.set_env("NPM_TOKEN", "a-build-secret");
    world.config["git"]["branchPrefix"] = "dev".into();
    world.config["linear"]["comments"] = true.into();
    world.config["orchestrator"]["maximumInProgress"] = 10.into();
    world.config["models"]["definitions"]["claude"]["cmd"] = "claude".into();
    world.config["mcp"]["servers"]["echo"] = json!({"command": "cat", "host": true});
    world.config["notify"]["command"] = "cat >> ~/notifications".into();
    world.config["sandbox"]["hostPorts"] = json!([19438]);
    world.config["delivery"]["autoFinish"] = true.into();
}

/// HRD-2 is interrupted, HRD-3 has exited, HRD-4 failed to launch, and HRD-5 is cleaned up.
fn end_runs_in_every_way(world: &World) {
    world.ask_agent(2, WORK);
    world
        .crew_in(
            &world.home,
            &["interrupt", "HRD-2", "--reason", "wrong direction"],
        )
        .exits(0);

    world.agent_does("exit 0");
    world.dispatch(3);
    world.await_report(3, "Local run state (exited)");

    world.agent_does("echo no such flag; exit 2");
    world.dispatch(4);
    world.await_verdict(4, "failed-launch");

    world.agent_does("");
    world.dispatch(5);
    world.linear.set_state(5, "Done");
    world.crew("cleanup HRD-5");
}

/// HRD-6 runs under `sdx`, and HRD-7 under `safehouse`.
fn start_under_the_wrapping_runners(world: &mut World) {
    world.install("sbx", SBX);
    world.install("safehouse", SAFEHOUSE);
    world.config["models"]["definitions"]["claude"]["sandbox"] = json!({"agent": "claude"});
    for (number, runner) in [(6, "sdx"), (7, "safehouse")] {
        world.config["local"]["runner"] = runner.into();
        world.dispatch(number);
    }
    world.config["local"]["runner"] = "bwrap".into();
}

/// HRD-1's agent asks everything of the host, and is then given a failed check and a review.
fn take_a_pull_request_to_feedback(world: &World, github: &Github) {
    world.land(".groundcrew/setup.sh", "true");
    describe(world, &format!("{ENVIRONMENT}{WEB}"));
    world.dispatch_obedient(1);
    world.tell(
        1,
        &format!(
            "{WORK}; crew claim work.txt; crew comment Begun; crew ticket; crew diff; crew sync"
        ),
    );
    world.tell(1, "echo hello | crew mcp relay echo; ! crew token");
    world.tell(
        1,
        r#"echo '{"session_id": "0123456789abcdef"}' | crew report working"#,
    );
    world.tell(1, "echo Why | crew finish --title Retry --body-file -");
    for command in [
        "send HRD-1 hello",
        "exec HRD-1 true",
        "allow docs.example.com",
    ] {
        world.crew(command);
    }

    github.fail_check(1);
    github.comment(1, "reviews", "maintainer", "Rename it");
    world.crew("run");
    world.await_report(1, "1 round given");
    world.crew("focus HRD-1");
}

/// HRD-8 names no repository, HRD-9 backs off after a failed start, and LOCAL-1 is written but not
/// started.
fn leave_tickets_waiting(world: &World) {
    world.linear.add_with(8, |issue| {
        issue.description = "Somewhere".into();
        issue.priority = 2;
    });
    world.linear.add_with(9, |issue| {
        issue.description = "In acme/api\nBase: gone".into()
    });
    let watcher = world.spawn("run --watch");
    watcher.await_words("HRD-9: cannot start");
    eventually("the watcher's record", || {
        board_folder(world).join("watcher.json").exists()
    });
    drop(watcher);
    world.crew("new --queue Later");
}

/// Where the world's one config keeps its board.
pub fn board_folder(world: &World) -> PathBuf {
    std::fs::read_dir(world.state_dir().join("boards"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path()
}

/// Everything that crew prints, serves or sends as JSON, by name.
pub fn reports(world: &World) -> BTreeMap<String, Value> {
    let mut reports = BTreeMap::new();
    for (name, command) in [
        ("status", "status --json"),
        ("status-of-a-ticket", "status HRD-1 --json"),
        ("doctor", "doctor --json"),
        ("doctor-of-a-run", "doctor --ticket HRD-2 --json"),
        ("doctor-of-a-waiting-ticket", "doctor --ticket HRD-8 --json"),
        ("dry-run", "run --dry-run --json"),
        ("config-show", "config show --json"),
        ("config-schema", "config schema"),
        ("allow", "allow --json"),
        ("service-status", "service status --json"),
    ] {
        reports.insert(name.into(), world.attempt(command).json());
    }

    let lines = |text: &str| {
        text.lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap())
            .collect()
    };
    reports.insert(
        "logs-of-a-run".into(),
        lines(&world.crew("logs HRD-2 --json").stdout),
    );
    reports.insert(
        "logs".into(),
        lines(&world.crew("logs --level warn --json").stdout),
    );
    reports.insert(
        "notifications".into(),
        lines(&world.sh(&world.home, "cat notifications")),
    );
    reports.extend(api_answers(world));
    reports
}

fn api_answers(world: &World) -> [(String, Value); 9] {
    let (_server, origin, token) = serve(world);
    [
        ("status", "GET", "status"),
        ("timeline", "GET", "timeline"),
        ("choices", "GET", "choices"),
        ("run", "GET", "runs/HRD-1"),
        ("diff", "GET", "runs/HRD-1/diff"),
        ("doctor", "GET", "runs/HRD-2/doctor"),
        ("work", "GET", "runs/HRD-2/work"),
        ("action", "POST", "runs/HRD-2/interrupt"),
        ("error", "POST", "runs/HRD-1/resume"),
    ]
    .map(|(name, method, path)| {
        let (_, answer) = curl(
            world,
            &["-X", method, &format!("{origin}/api/{path}?token={token}")],
        );
        (format!("api-{name}"), answer)
    })
}
