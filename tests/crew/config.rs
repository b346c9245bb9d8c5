//! Where the config is found, and the formats that it comes in.

use crate::world::{World, write};

const JSON: &str = r#"{"workspace": {"projectDir": "~/dev", "knownRepositories": ["acme/api"]}}"#;
const TOML: &str = "[workspace]\nprojectDir = '~/dev'\nknownRepositories = ['acme/api']\n";
const YAML: &str = "workspace:\n  projectDir: ~/dev\n  knownRepositories: [acme/api]\n";

fn searching() -> World {
    let mut world = World::new();
    world.env.remove("GROUNDCREW_CONFIG");
    world.config = serde_json::Value::Null;
    std::fs::remove_file(world.root.join("crew.config.json")).unwrap();
    world
}

#[test]
fn a_nearer_config_wins_in_every_format() {
    let mut world = searching();
    world
        .attempt("run")
        .exits(1)
        .says("no config was found")
        .says("crew.config.toml");
    for (path, text) in [
        (".config/groundcrew/crew.config.toml", TOML),
        ("dev/.config/crewrc", JSON),
        ("dev/.crewrc", YAML),
        ("dev/crew.config.yaml", YAML),
        ("dev/acme/api/crew.config.json", JSON),
    ] {
        write(world.home.join(path), text);
        world
            .crew_in(&world.clone, &["run"])
            .exits(0)
            .says(&format!(
                "Loaded config from {}\n",
                world.home.join(path).display()
            ));
    }
    world.set_env("GROUNDCREW_CONFIG", "~/missing.toml");
    world
        .crew_in(&world.clone, &["run"])
        .exits(1)
        .says("missing.toml, which does not exist");
}

#[test]
fn a_config_inside_a_tickets_worktree_is_not_found() {
    let mut world = World::new();
    let worktree = world.dispatch(1);
    world.env.remove("GROUNDCREW_CONFIG");
    write(worktree.join("crew.config.toml"), "planted");
    write(worktree.join("src/.crewrc"), "planted");
    write(world.dev.join("crew.config.toml"), TOML);
    world
        .crew_in(&worktree.join("src"), &["run", "--dry-run"])
        .exits(0)
        .says("dev/crew.config.toml");
}

#[test]
fn a_script_config_is_evaluated_by_node() {
    let mut world = searching();
    world.set_env(
        "PATH",
        format!(
            "{}:{}",
            world.env["PATH"],
            crate::world::installed("node").parent().unwrap().display()
        ),
    );
    write(
        world.home.join("crew.config.mjs"),
        format!("console.log('noise'); export default {JSON};"),
    );
    world.crew("run");
    write(
        world.home.join("crew.config.mjs"),
        "throw new Error('it broke');",
    );
    world
        .attempt("run")
        .exits(1)
        .says("crew.config.mjs")
        .says("it broke");
    let without_node = world.said(
        world
            .command(&world.program)
            .arg("run")
            .env("PATH", &world.bin),
    );
    without_node
        .exits(1)
        .says("needs node")
        .says("crew.config.toml");
}

#[test]
fn an_error_names_the_file_the_key_and_the_nearest_key() {
    let mut world = World::new();
    world.config["orchestrator"]["maxInProgress"] = 2.into();
    let said = world
        .attempt("run")
        .exits(1)
        .says("crew.config.json")
        .says("`orchestrator.maxInProgress` is not a known key");
    said.says("hint: did you mean `orchestrator.maximumInProgress`?");
}

#[test]
fn the_prompt_comes_from_a_file_beside_the_config_and_the_log_goes_where_it_is_told() {
    let mut world = World::new();
    write(
        world.root.join("prompt.md"),
        "Do {{ticket}} in {{worktree}}: {{title}}",
    );
    world.config["prompts"]["initialFile"] = "prompt.md".into();
    world.config["logging"]["file"] = "~/logs/crew.log".into();
    world.dispatch(1);
    assert_eq!(
        world.launched(1, 1).prompt,
        "Do hrd-1 in api-hrd-1: Ticket 1"
    );
    let log = std::fs::read_to_string(world.home.join("logs/crew.log")).unwrap();
    let lines: Vec<serde_json::Value> = log
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        lines
            .iter()
            .any(|line| line["ticket"] == "HRD-1" && line["level"] == "info")
    );
}

#[test]
fn the_key_is_not_sent_over_plain_http_to_another_machine() {
    let mut world = World::new();
    world.set_env("GROUNDCREW_LINEAR_API_URL", "http://linear.invalid/graphql");
    world.attempt("run").exits(1).says("must use https");
}

#[test]
#[ignore = "needs Node 22.18 or later; scripts/test-agents runs it"]
fn needs_agents_node_loads_a_groundcrew_typescript_config() {
    let world = searching();
    std::os::unix::fs::symlink(crate::world::installed("node"), world.bin.join("node")).unwrap();
    let folder = world.home.join(".config/groundcrew");
    write(
        folder.join("initial-prompt.md"),
        "My own words for {{ticket}}",
    );
    let script = r#"
        import { readFileSync } from "node:fs";
        import type { Config } from "@clipboard-health/groundcrew";
        const initial: string = readFileSync(new URL("./initial-prompt.md", import.meta.url), "utf8");
        export default {
          linear: { projects: [{ projectSlug: "ai-strategy-PROJECT" }] },
          workspace: { projectDir: "~/dev", knownRepositories: ["acme/api"] },
          orchestrator: { pollIntervalMilliseconds: 120_000 },
          models: { definitions: { claude: { cmd: "agent-a", color: "red" } } },
          local: { runner: "none" },
          prompts: { initial },
        } satisfies Config;"#;
    write(
        folder.join("crew.config.ts"),
        script.replace("PROJECT", crate::world::linear::PROJECT),
    );
    world.dispatch(1);
    assert_eq!(world.launched(1, 1).prompt, "My own words for hrd-1");
}
