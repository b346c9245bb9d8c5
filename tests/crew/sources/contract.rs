//! What every source does alike. Each case runs once for each source that it can apply to.

use std::time::Duration;

use serde_json::json;

use super::trackers::{Service, Tracker};
use crate::night::{IDLES, at_first};
use crate::world::github::Github;
use crate::world::{World, eventually};

/// Makes a module for each source, with a test for each of its cases.
macro_rules! suite {
    ($module:ident: [$($source:ident),*] $cases:tt) => {
        mod $module {
            $(suite!(@source $source $cases);)*
        }
    };
    (@source $source:ident {$($(#[$attribute:meta])* $case:ident,)*}) => {
        mod $source {$(
            #[test]
            $(#[$attribute])*
            fn $case() {
                let mut world = crate::world::World::new();
                let github = crate::world::github::Github::start(&mut world);
                let tracker = crate::sources::trackers::$source(&mut world, &github);
                super::super::$case(&mut world, &github, &tracker);
            }
        )*}
    };
}

suite!(every_source: [
    linear_projects, linear_everywhere, github_issues, jira_cloud, jira_datacenter, shell, todo_txt, local
] {
    a_ticket_goes_from_todo_to_done_and_frees_the_one_that_it_blocks,
    a_ticket_is_stacked_on_its_blockers_pull_request,
    every_page_is_read,
    an_outage_is_never_an_empty_board,
    a_deleted_ticket_keeps_its_run_and_its_work,
    #[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
    a_persons_move_wins_over_one_that_crew_still_owes,
});

suite!(with_comments: [linear_everywhere, github_issues, jira_cloud, jira_datacenter, todo_txt, local] {
    a_question_is_asked_and_answered_on_the_ticket,
});

suite!(on_the_network: [linear_everywhere, github_issues, jira_cloud, jira_datacenter] {
    nothing_is_sent_until_a_rate_limit_resets,
    a_bad_credential_is_an_error_that_does_not_show_it,
    a_ticket_that_moves_away_is_not_started_again,
    a_comment_after_the_pull_request_is_feedback,
    a_ticks_requests_do_not_grow_with_closed_tickets,
    two_machines_start_each_ticket_once,
});

/// Starts whatever is ready, and waits for this ticket's agent.
#[track_caller]
fn start(world: &World, number: u32) {
    world.crew("run");
    world.launched(number, 1);
}

#[track_caller]
fn deliver(world: &World, number: u32) {
    world.commit(&world.worktree(number), &format!("{number}.txt"), "work");
    world.crew(&format!("finish {}", world.id(number)));
}

fn a_ticket_goes_from_todo_to_done_and_frees_the_one_that_it_blocks(
    world: &mut World,
    github: &Github,
    tracker: &impl Tracker,
) {
    tracker.add(1, None);
    tracker.add(2, Some(1));
    world.crew("source verify");
    world.assert_verdict(1, "would be dispatched");
    let blocked = world.attempt(&format!("doctor --ticket {}", world.id(2)));
    blocked.says("ineligible").says(&world.id(1).to_lowercase());

    start(world, 1);
    assert_eq!(
        (world.windows(), tracker.status(1)),
        (vec![1], "in-progress")
    );
    world.assert_verdict(1, "in-flight");

    deliver(world, 1);
    world.crew("run");
    assert_eq!(
        (world.worktrees(), tracker.status(1)),
        (vec![1], "in-review")
    );
    world.assert_verdict(1, "pr-open");

    github.squash(1);
    eventually("the next ticket", || {
        world.crew("run").status == 0 && world.worktrees() == [2]
    });
    assert_eq!(
        [tracker.status(1), tracker.status(2)],
        ["done", "in-progress"]
    );
}

fn a_ticket_is_stacked_on_its_blockers_pull_request(
    world: &mut World,
    github: &Github,
    tracker: &impl Tracker,
) {
    world.config["orchestrator"]["stack"] = true.into();
    tracker.add(1, None);
    tracker.add(2, Some(1));
    start(world, 1);
    deliver(world, 1);
    start(world, 2);
    deliver(world, 2);
    assert_eq!(github.changes(2), format!("{}: 2.txt", world.branch(1)));
}

fn every_page_is_read(world: &mut World, _: &Github, tracker: &impl Tracker) {
    for number in 1..=210 {
        tracker.add(number, None);
    }
    let status = world.crew("status --json").json();
    assert_eq!(status["queue"].as_array().unwrap().len(), 210);
}

fn an_outage_is_never_an_empty_board(world: &mut World, _: &Github, tracker: &impl Tracker) {
    tracker.add(1, None);
    start(world, 1);
    tracker.add(2, None);

    tracker.set_down(true);
    world.attempt("run").exits(1);
    world.attempt("source verify").exits(1);
    world.assert_verdict(2, "unresolvable");
    assert_eq!(world.windows(), [1]);
    assert!(world.takes_its_ticket_for_in_progress());

    tracker.set_down(false);
    start(world, 2);
    assert_eq!(world.launches(1).len(), 1);
}

fn a_deleted_ticket_keeps_its_run_and_its_work(
    world: &mut World,
    _: &Github,
    tracker: &impl Tracker,
) {
    tracker.add(1, None);
    start(world, 1);
    world.commit(&world.worktree(1), "work.txt", "work");
    tracker.delete(1);
    tracker.add(2, None);

    start(world, 2);
    assert_eq!(world.windows(), [1, 2]);
    assert!(!world.takes_its_ticket_for_in_progress());
    world
        .attempt(&format!("cleanup {}", world.id(1)))
        .exits(1)
        .says("1 unpushed commit");
}

fn a_persons_move_wins_over_one_that_crew_still_owes(
    world: &mut World,
    _: &Github,
    tracker: &impl Tracker,
) {
    tracker.add(1, None);
    world.arm("start-launched");
    world.attempt("run");
    assert_eq!((world.disarm(), tracker.status(1)), (true, "todo"));

    tracker.set_status(1, "in-review");
    start(world, 1);
    assert_eq!(
        (tracker.status(1), world.launches(1).len()),
        ("in-review", 1)
    );
}

fn be_impatient(world: &mut World) {
    world.config["orchestrator"] =
        json!({"patienceMilliseconds": 200, "pollIntervalMilliseconds": 300});
}

fn a_question_is_asked_and_answered_on_the_ticket(
    world: &mut World,
    _: &Github,
    tracker: &impl Tracker,
) {
    be_impatient(world);
    world.agent_does(&(at_first("crew ask 'Which currency?'") + IDLES));
    tracker.add(1, None);
    let _watcher = world.watch();
    world.await_parked(1, "question");
    assert!(tracker.has_comment(1, "Which currency?"));

    tracker.comment(1, "Use euros");
    assert!(world.launched(1, 2).prompt.contains("Use euros"));
}

fn nothing_is_sent_until_a_rate_limit_resets(
    world: &mut World,
    _: &Github,
    service: &impl Service,
) {
    world.config["orchestrator"]["pollIntervalMilliseconds"] = 50.into();
    service.add(1, None);
    service.limit_rate(Duration::from_secs(600));
    let watcher = world.watch();
    watcher.await_words("rate limit");

    // Each of these takes a tick.
    let before = service.requests();
    for number in 1..=2 {
        world.crew("new --queue Tidy");
        watcher.await_words(&format!("LOCAL-{number}: started"));
    }
    assert_eq!(service.requests(), before);

    drop(watcher);
    service.limit_rate(Duration::from_secs(1));
    let _watcher = world.watch();
    world.launched(1, 1);
}

fn a_bad_credential_is_an_error_that_does_not_show_it(
    world: &mut World,
    _: &Github,
    service: &impl Service,
) {
    service.add(1, None);
    start(world, 1);
    let credential = service.revoke_credential();

    for line in ["run", "run --watch", "source verify", "task list"] {
        world
            .attempt(line)
            .exits(1)
            .says("hint: ")
            .never_says(credential);
    }
    assert_eq!(world.windows(), [1]);
    assert_eq!(world.files_holding(credential), [""; 0]);
}

fn a_ticket_that_moves_away_is_not_started_again(
    world: &mut World,
    _: &Github,
    service: &impl Service,
) {
    service.add(1, None);
    start(world, 1);
    service.move_away(1);
    service.set_status(1, "todo");

    world.crew("run");
    assert_eq!(world.sh(&world.clone, "git worktree list | wc -l"), "2");
    world.crew(&format!("interrupt {}", world.id(1)));
}

fn a_comment_after_the_pull_request_is_feedback(
    world: &mut World,
    _: &Github,
    service: &impl Service,
) {
    be_impatient(world);
    world.agent_does(IDLES);
    service.add(1, None);
    start(world, 1);
    deliver(world, 1);

    // GitHub's times are in whole seconds.
    std::thread::sleep(Duration::from_secs(1));
    service.comment(1, "Also log it");
    let _watcher = world.watch();
    world.await_heard(1, "Also log it");
}

fn a_ticks_requests_do_not_grow_with_closed_tickets(
    world: &mut World,
    _: &Github,
    service: &impl Service,
) {
    service.add(1, None);
    start(world, 1);
    let requests_of_a_tick = || {
        let before = service.requests();
        world.crew("run");
        service.requests() - before
    };
    let with_none = requests_of_a_tick();

    for number in 2..500 {
        service.add(number, None);
        service.set_status(number, "done");
    }
    assert_eq!(requests_of_a_tick(), with_none);
}

fn two_machines_start_each_ticket_once(world: &mut World, _: &Github, service: &impl Service) {
    world.config["orchestrator"]["shared"] = true.into();
    let other = world.another_machine();
    for number in 1..=3 {
        service.add(number, None);
    }

    let mut ticks = [world.spawn("run"), other.spawn("run")];
    assert_eq!(ticks.each_mut().map(|tick| tick.finish()), [Some(0); 2]);
    let mut started = [world.worktrees(), other.worktrees()].concat();
    started.sort_unstable();
    assert_eq!(started, [1, 2, 3]);
}
