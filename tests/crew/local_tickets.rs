//! Tickets as Markdown files, with no Linear at all.

use std::fs;
use std::path::PathBuf;

use crate::world::{World, eventually, write};

fn offline() -> (World, PathBuf) {
    let mut world = World::new();
    world.config.as_object_mut().unwrap().remove("linear");
    world.env.remove("GROUNDCREW_LINEAR_API_KEY");
    let folder = world.home.join(".local/share/groundcrew/tickets");
    (world, folder)
}

#[test]
fn new_writes_a_ticket_and_starts_it() {
    let (world, folder) = offline();
    world
        .crew_in(
            &world.home,
            &[
                "new",
                "Fix: \"it\" #1\n\n---\nMore text",
                "--model",
                "Codex",
            ],
        )
        .exits(0)
        .says("LOCAL-1 is running");
    let worktree = world.dev.join("acme/api-local-1");
    eventually("the agent", || !world.launches_in(&worktree).is_empty());
    let launch = &world.launches_in(&worktree)[0];
    assert!(
        launch.agent == "agent-b" && launch.prompt.contains("Fix: \"it\" #1\n\n---\nMore text"),
        "{}",
        launch.prompt
    );
    let file = folder.join("local-1.md");
    assert!(
        fs::read_to_string(&file)
            .unwrap()
            .contains("status: In Progress\n")
    );
    assert!(world.verdict_of("local-1").starts_with("in-flight"));
    write(
        &file,
        fs::read_to_string(&file)
            .unwrap()
            .replace("In Progress", "done"),
    );
    world.crew("run");
    fs::remove_file(file).unwrap();
    assert!(!worktree.exists());
    world.crew("new Again --queue").says("LOCAL-2");
}

#[test]
fn new_writes_nothing_unless_it_can_tell_the_repository_and_the_model() {
    let (mut world, folder) = offline();
    let web = world.add_repository("acme/web", "main");
    world
        .attempt("new Tidy")
        .exits(2)
        .says("add --repo with one of acme/api, acme/web");
    world
        .attempt("new Tidy --repo nope")
        .exits(1)
        .says("not a known repo");
    world
        .attempt("new Tidy --repo web --model nope")
        .exits(1)
        .says("the enabled models are claude, codex");
    assert!(!folder.exists());
    world.crew_in(&web, &["new", "Tidy", "--queue"]).exits(0);
    world.crew("run --dry-run").says("claude in acme/web");
}

#[test]
fn tickets_written_side_by_side_get_different_numbers() {
    let (world, folder) = offline();
    let mut writers: Vec<_> = (0..6).map(|_| world.spawn("new Tidy --queue")).collect();
    assert!(writers.iter_mut().all(|writer| writer.finish() == Some(0)));
    assert_eq!(fs::read_dir(folder).unwrap().count(), 6);
}

#[test]
fn hand_written_tickets_follow_the_same_rules_and_a_bad_one_stops_no_other() {
    let (world, folder) = offline();
    let ticket = |name: &str, keys: &str| {
        write(
            folder.join(name),
            format!("---\nlabels: [agent-claude]\n{keys}\n---\n# In acme/api\n"),
        )
    };
    ticket("local-1.md", "priority: low");
    ticket("LOCAL-2-with-words.md", "priority: 1\nblockers: [local-1]");
    ticket("local-3.md", "priority: soon");
    ticket("local-4.md", "blockers: LOCAL-9");
    let said = world
        .crew("run --dry-run")
        .says("start   LOCAL-1")
        .says("blocked by local-1:Todo");
    said.says("local-3.md is not valid: `priority` must be")
        .says("blocked by local-9:no readable local ticket");
    world.crew("doctor").says("local-3.md is not valid");
    assert!(world.verdict_of("LOCAL-3").starts_with("unresolvable:"));
}

#[test]
#[cfg(target_os = "linux")]
fn the_demo_tells_its_whole_story_and_leaves_nothing() {
    let world = World::new();
    let said = world
        .crew("demo")
        .says("blocked by local-1")
        .says("Continue LOCAL-3")
        .says("Start LOCAL-2 (scripted; it cannot read");
    let stage = said
        .stdout
        .split([' ', ','])
        .find(|word| word.contains("crew-demo-"))
        .unwrap();
    assert!(!PathBuf::from(stage).parent().unwrap().exists() && !world.state_dir().exists());
    assert!(world.linear.lock().asked.is_empty() && world.tmux(&["list-sessions"]).status != 0);
}

#[test]
fn another_folders_ticket_of_the_same_number_is_another_ticket() {
    let (mut world, _) = offline();
    world.crew("new Tidy");
    world.config["localTickets"]["dir"] = "~/others".into();
    write(
        world.home.join("others/local-1.md"),
        "---\nstatus: Done\n---\n",
    );
    world.crew("run");
    assert!(world.dev.join("acme/api-local-1").exists());
}
