//! What each release wrote still loads, and no field of its reports has gone.
//!
//! The samples are in `tests/releases`, where `scripts/record-release` puts them. Unit tests in the
//! store and in the link hold the same samples against the types that read them.

mod record;
mod story;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::world::{World, write};

const RELEASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/releases");

/// What stands for the scratch workstation's folder in a sample.
const ROOT: &str = "/world";

/// Each sample that matches `pattern` inside a release's folder. There is at least one.
fn samples(pattern: &str) -> Vec<PathBuf> {
    let found: Vec<_> = glob::glob(&format!("{RELEASES}/*/{pattern}"))
        .unwrap()
        .map(Result::unwrap)
        .collect();
    assert!(!found.is_empty(), "no release has {pattern}");
    found
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// The path of every field in a JSON value, and again with its type unless it is null.
fn fields(value: &Value, path: &str) -> BTreeSet<String> {
    let mut found = BTreeSet::from([path.to_owned()]);
    match value {
        Value::Object(table) => found.extend(
            table
                .iter()
                .flat_map(|(key, it)| fields(it, &format!("{path}.{key}"))),
        ),
        Value::Array(items) => found.extend(
            items
                .iter()
                .flat_map(|item| fields(item, &format!("{path}[]"))),
        ),
        Value::String(_) => _ = found.insert(format!("{path}: string")),
        Value::Number(_) => _ = found.insert(format!("{path}: number")),
        Value::Bool(_) => _ = found.insert(format!("{path}: boolean")),
        Value::Null => {}
    }
    found
}

#[test]
fn a_field_that_goes_or_changes_its_type_is_noticed() {
    let before = fields(
        &json!({"runs": [{"age": 1, "title": "a", "model": null}]}),
        "",
    );
    let after = fields(
        &json!({"runs": [{"age": "1", "model": "claude", "phase": "new"}]}),
        "",
    );
    let gone: Vec<_> = before.difference(&after).collect();
    assert_eq!(
        gone,
        [
            ".runs[].age: number",
            ".runs[].title",
            ".runs[].title: string"
        ]
    );
}

#[test]
fn every_report_has_every_field_that_a_release_gave_it() {
    let name = |path: &Path| path.file_stem().unwrap().to_str().unwrap().to_owned();
    let mut gone: BTreeSet<_> = samples("reports/*.json")
        .iter()
        .flat_map(|path| fields(&read_json(path), &name(path)))
        .collect();
    // The items of a list in the config may come to have more forms than one.
    gone.retain(|field| !(field.starts_with("config-schema.") && field.contains(".items.type")));
    let (world, _github) = story::play(None);

    // A view leaves out what it has not read in time, so a field may take a second look to appear.
    let start = Instant::now();
    while !gone.is_empty() && start.elapsed() < Duration::from_secs(45) {
        for (name, report) in story::reports(&world) {
            gone = &gone - &fields(&report, &name);
        }
    }
    assert_eq!(gone, BTreeSet::new());
}

#[test]
fn the_state_folder_of_a_release_shows_the_same_runs_queue_and_history() {
    for dump in samples("state/crew.sql") {
        let release = dump.ancestors().nth(2).unwrap();
        let world = World::new();
        restore(&world, release);

        let status = world.crew("status --local --json").json();
        let released = read_json(&release.join("reports/status.json"));
        let shown: Vec<_> = ["runs", "done", "queue"]
            .iter()
            .flat_map(|list| status[list].as_array().unwrap())
            .collect();
        for (list, field) in [
            ("runs", "pullRequest"),
            ("runs", "claims"),
            ("done", "branch"),
            ("queue", "title"),
        ] {
            assert_ne!(released[list], json!([]));
            for before in released[list].as_array().unwrap() {
                let now = shown.iter().find(|it| it["ticket"] == before["ticket"]);
                assert_eq!(
                    now.map(|it| &it[field]),
                    Some(&before[field]),
                    "{list} {}",
                    before["ticket"]
                );
            }
        }
        assert!(status["watcher"]["lastTickAt"].is_string());
        world.crew("logs HRD-2").says("interrupted wrong direction");
        world
            .crew("logs")
            .says("HRD-1: its agent has been given feedback");
        world.crew("allow").says("docs.example.com");
    }
}

#[test]
fn a_process_of_a_release_can_still_start_the_binary_that_replaced_it() {
    let world = World::new();
    for list in samples("commands.txt") {
        let lines = fs::read_to_string(list)
            .unwrap()
            .replace(ROOT, world.root.to_str().unwrap());
        for line in lines.lines() {
            let words = shell_words::split(line).unwrap();
            // There is no such run here, so it fails, but not as a command that is unknown does.
            world
                .said(world.command(&world.program).args(words))
                .never_says("Usage:")
                .never_says("--help");
        }
    }
    world.attempt("supervize a").says("--help");
}

/// Gives `world` the state folder that a release left.
fn restore(world: &World, release: &Path) {
    let read = |name: &str| {
        let text = fs::read_to_string(release.join("state").join(name)).unwrap();
        text.replace(ROOT, world.root.to_str().unwrap())
    };
    // The folder for a config's board is named by a hash, so crew is left to make it.
    world.crew("status");
    let board = story::board_folder(world);
    fs::remove_dir_all(world.state_dir()).unwrap();

    write(board.join("board.json"), read("board.json"));
    write(board.join("watcher.json"), read("watcher.json"));
    write(
        world.state_dir().join("groundcrew.log"),
        read("groundcrew.log"),
    );
    rusqlite::Connection::open(world.state_dir().join("crew.db"))
        .unwrap()
        .execute_batch(&read("crew.sql"))
        .unwrap();
}
