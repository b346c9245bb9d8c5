//! A todo.txt as a source.

use serde_json::json;

use crate::world::{World, write};

fn with_lines(text: &str) -> World {
    let mut world = World::new();
    world.use_sources(json!([{"kind": "todo-txt", "defaultRepository": "acme/api"}]));
    write(world.root.join("todo.txt"), text);
    world
}

#[test]
fn lines_start_by_priority_unless_they_are_half_typed_not_yet_due_or_blocked() {
    let world = with_lines(
        "Buy milk
         Later id:later t:2999-01-01 status:todo
         Half typed status:todo id:half
         Mistyped id:mistyped Dep:half status:todo
         Spaced id:spaced t: 2999-01-01 status:todo
         Orphan id:orphan dep:nowhere status:todo
         x 2026-01-02 Old id:old status:done
         Second id:second dep:old t:2020-01-01 status:todo
         (A) First id:first status:todo",
    );
    let mut starts = world.preview();
    starts.retain(|line| line.starts_with("start"));
    assert_eq!(starts, ["start FIRST", "start SECOND"]);
    world
        .attempt("task validate")
        .exits(1)
        .says("line 3: its status is todo, but not at the line's end")
        .says("line 4: write Dep:half in small letters")
        .says("line 6: no line has the id of dep:nowhere");
}

#[test]
fn the_prompt_is_the_named_file_else_the_tickets_own_else_the_title() {
    let world = with_lines(
        "A id:a prompt:notes/a.md status:todo\nB id:b status:todo\nTidy up +web id:c status:todo",
    );
    write(world.root.join("notes/a.md"), "From notes");
    write(world.root.join(".tasks/b.md"), "From tasks");
    let prompts =
        ["a", "todo:b", "C"].map(|id| world.crew(&format!("task get {id} --prompt")).stdout);
    assert_eq!(prompts, ["From notes\n", "From tasks\n", "Tidy up\n"]);
}

#[test]
fn a_start_changes_one_word_of_the_file_as_it_was_saved() {
    let text = "\u{feff}# Mine\r\n\r\n(B)  Retry @desk id:hrd-1   status:todo\r\nBuy milk\r\n";
    let world = with_lines(text);
    world.crew("run");
    let saved = std::fs::read_to_string(world.root.join("todo.txt")).unwrap();
    assert_eq!(saved, text.replace(":todo", ":in-progress"));
}

#[test]
fn a_ticket_that_recurs_is_written_again_when_it_is_done() {
    let world = with_lines("");
    world.crew("task create Bump --source todo --id bump --priority a --due 2996-01-31 --rec +1m --description Bump-it");
    world
        .attempt("task create Again --source todo --id bump")
        .exits(1)
        .says("already");
    world
        .attempt("task create status:todo --source todo")
        .exits(2);

    world.crew("task done bump");
    let written = world.sh(
        &world.root,
        "tail -n +2 todo.txt; cat .tasks/bump-29960229.md",
    );
    let start = "(A) Bump id:bump-29960229 repo:acme/api agent:any due:2996-02-29 rec:+1m t:";
    assert!(
        written.starts_with(start) && written.ends_with(" status:todo\nBump-it"),
        "{written}"
    );
    assert_eq!(world.preview(), ["skip BUMP-29960229"]);
}

#[test]
fn an_agent_closes_its_own_ticket_only_and_does_not_see_the_file() {
    let world = with_lines("A id:hrd-1 agent:claude status:todo\nB id:hrd-7").with_runner("bwrap");
    world.dispatch_obedient(1);
    world.tell(1, &format!("test ! -s {}/todo.txt", world.root.display()));
    world
        .attempt_inside(1, "crew task done todo:hrd-7")
        .exits(1);
    world.attempt_inside(1, "crew task list").exits(1);
    world
        .attempt_inside(1, "touch new; $GROUNDCREW_COMPLETE")
        .exits(1)
        .says("not committed");

    world.tell(1, "rm new; $GROUNDCREW_COMPLETE");
    world.crew("run");
    assert!(world.worktrees().is_empty());
}
