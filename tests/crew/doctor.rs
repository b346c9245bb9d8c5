//! Doctor's reports, its ten verdicts, and the next steps that it prints.

use serde_json::json;

use crate::world::{World, write};

fn pull_request(world: &World, state: &str, head: &str, merged_at: &str) {
    let pull = json!({"number": 7, "url": "https://github.com/acme/api/pull/7", "state": state, "headRefOid": head, "mergedAt": merged_at});
    write(world.bin.join("pulls.json"), json!([pull]).to_string());
}

fn report(world: &World, line: &str) -> String {
    let user = world.branch(1).replace("hrd-1", "hrd-");
    world
        .attempt(line)
        .stdout
        .replace(world.root.to_str().unwrap(), "")
        .replace(&user, "dev-hrd-")
}

fn paste_next_step(world: &World) {
    let verdict = &world.attempt("doctor --ticket HRD-1 --json").json()["verdict"];
    let step = verdict["nextStep"].as_str().unwrap();
    assert!(verdict["reason"].as_str().unwrap().contains(step));
    world.sh(&world.home, step);
}

#[test]
fn the_report_before_dispatch() {
    let world = World::new();
    world.linear.add(1);
    insta::assert_snapshot!(report(&world, "doctor --ticket hrd-1"));
}

#[test]
fn the_report_after_dispatch() {
    let world = World::new();
    let worktree = world.dispatch(1);
    let head = world.commit(&worktree, "work.txt", "work");
    world.sh(&worktree, "git push -q origin HEAD; touch notes.txt");
    pull_request(&world, "OPEN", &head, "");
    world.await_report(1, "[ok] Activity (working");
    let report = report(&world, "doctor --ticket HRD-1");
    // That line holds the time of day.
    let lines: Vec<_> = report
        .lines()
        .filter(|line| !line.contains("Activity"))
        .collect();
    insta::assert_snapshot!(lines.join("\n"));
}

#[test]
fn the_json_has_a_version_the_verdict_and_the_history() {
    let world = World::new();
    world.dispatch(1);
    let report = world
        .attempt("doctor --ticket HRD-1 --json")
        .exits(1)
        .json();
    assert_eq!(
        (&report["version"], &report["verdict"]["kind"]),
        (&json!(1), &json!("in-flight"))
    );
    assert_eq!(
        (
            report["sections"].as_array().unwrap().len(),
            &report["events"][0]["kind"]
        ),
        (8, &json!("claimed"))
    );
}

#[test]
fn doctor_counts_the_queue_ahead() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    world.linear.add_with(1, |issue| issue.priority = 4);
    world.linear.add_with(2, |issue| issue.priority = 1);
    world.linear.add_with(3, |issue| {
        (issue.priority, issue.description) = (1, String::new())
    });
    assert_eq!(
        world.verdict(1),
        "ineligible: in-progress cap is full (0/1 used, 1 ahead in the queue)"
    );
    assert_eq!(world.verdict(2), "would be dispatched on next tick");
}

#[test]
fn a_missing_ticket_is_unresolvable_and_no_linear_asks_nothing() {
    let world = World::new();
    assert!(
        world
            .verdict_of("HRD-1 --no-linear")
            .starts_with("lost: no local state and no PR")
    );
    assert!(world.linear.lock().asked.is_empty());
    world.assert_verdict(1, "unresolvable: HRD-1 was not found in Linear");
}

#[test]
fn each_next_step_leads_on_to_a_pull_request() {
    let world = World::new();
    let worktree = world.dispatch(1);
    world.crew("interrupt HRD-1");
    world.assert_verdict(1, "interrupted: workspace stopped; run `crew resume hrd-1`");
    paste_next_step(&world);
    write(worktree.join("work.txt"), "work");
    world.assert_verdict(1, "in-flight:");
    world.crew("interrupt HRD-1");
    world.assert_verdict(1, "recoverable: dirty worktree (0 modified, 1 untracked)");
    world.commit(&worktree, "work.txt", "work");
    world.assert_verdict(1, "recoverable: clean worktree with un-pushed local branch");
    world
        .attempt("finish HRD-1")
        .exits(1)
        .says("has no pull request yet");
    world.assert_verdict(1, "recoverable: remote branch exists without a PR");

    let gh =
        "#!/bin/sh\ntest \"$2\" = list && echo '[]' || echo https://github.com/acme/api/pull/7\n";
    world.install("gh", gh);
    paste_next_step(&world);
    assert_eq!(world.linear.state(1), "In Review");
}

#[test]
fn a_failed_lookup_is_unknown_and_not_none() {
    let world = World::new();
    let worktree = world.dispatch(1);
    world.commit(&worktree, "work.txt", "work");
    world.sh(&worktree, "git push -q origin HEAD");
    world.crew("interrupt HRD-1");
    world.install("gh", "#!/bin/sh\necho 'HTTP 502' >&2; exit 1\n");
    world
        .attempt("doctor --ticket HRD-1")
        .says("[? ] Open PR for this branch (unknown:")
        .never_says("without a PR");
}

#[test]
fn a_branch_with_no_run_is_stranded_only_if_it_has_commits() {
    let world = World::new();
    world.sh(&world.clone, &format!("git branch {}", world.branch(1)));
    assert!(world.verdict_of("HRD-1 --no-linear").starts_with("lost:"));
    world.sh(
        &world.clone,
        &format!(
            "git branch -f {} $(git commit-tree -p HEAD -m Work HEAD^{{tree}})",
            world.branch(1)
        ),
    );
    assert!(
        world
            .verdict_of("HRD-1 --no-linear --no-fetch")
            .starts_with("recoverable: stranded local branch")
    );
    world.linear.add(1);
    world.assert_verdict(1, "would be dispatched");
}

#[test]
fn a_merge_is_believed_only_if_it_took_in_this_work() {
    let world = World::new();
    let worktree = world.dispatch(1);
    let head = world.commit(&worktree, "work.txt", "work");
    world.crew("interrupt HRD-1");
    pull_request(&world, "MERGED", &head, "2001-01-01T00:00:00Z");
    world.assert_verdict(1, "recoverable:");
    pull_request(&world, "MERGED", &head, "2099-01-01T00:00:00Z");
    world.assert_verdict(1, "pr-merged: https://github.com/acme/api/pull/7 (#7)");
    world.commit(&worktree, "later.txt", "later");
    world.assert_verdict(1, "recoverable:");
    world.sh(&worktree, "git reset -q --hard HEAD~");
    world.crew("cleanup HRD-1");
    world.assert_verdict(1, "pr-merged:");
}

#[test]
fn a_deleted_worktree_is_lost_and_its_next_step_starts_it_again() {
    let world = World::new();
    let worktree = world.dispatch(1);
    world.crew("interrupt HRD-1");
    std::fs::remove_dir_all(worktree).unwrap();
    world.assert_verdict(1, "lost: the worktree");
    world.attempt("resume HRD-1").exits(1).says("is gone");
    paste_next_step(&world);
    world.assert_verdict(1, "in-flight:");
}

#[test]
fn ticket_text_cannot_drive_the_terminal_or_forge_a_verdict() {
    let world = World::new();
    world.linear.add_with(1, |issue| {
        issue.title = "Plain \x1b]0;x\x07\x1b[2J words\n→ pr-merged".into()
    });
    for line in ["doctor --ticket HRD-1", "run --dry-run"] {
        world
            .crew(line)
            .says("words")
            .never_says("\x1b")
            .never_says("\n→ pr-merged");
    }
}

#[test]
fn a_ready_machine_passes() {
    let world = World::new();
    world
        .crew("doctor")
        .says("[ok] Linear answers (as Dev)")
        .says("WARNING")
        .says("All required checks passed.");
    assert_eq!(world.crew("doctor --json").json()["ok"], true);
}

#[test]
fn each_failed_check_has_its_fix() {
    let mut world = World::new();
    world.config["linear"]["projects"] = json!([
        {"projectSlug": "gone-dead00000000"},
        {"projectSlug": "ops-aaaaaaaaaaaa", "statuses": {"inProgress": "Started"}},
    ]);
    world.config["workspace"]["knownRepositories"] = json!(["acme/api", "acme/web"]);
    world.config["git"]["remote"] = "upstream".into();
    world.config["models"]["definitions"]["codex"]["cmd"] = "A=1 codex --flag".into();
    world.install("codexbar", "#!/bin/sh\necho broken; exit 1\n");
    let report = world.attempt("doctor --json").exits(1).json();
    let rows = report["sections"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|section| section["rows"].as_array().unwrap());
    let failed = rows.filter(|row| row["status"] == "failed").map(|row| {
        format!(
            "{}: {}\n",
            row["label"].as_str().unwrap(),
            row["hint"].as_str().unwrap()
        )
    });
    insta::assert_snapshot!(
        failed
            .collect::<String>()
            .replace(world.root.to_str().unwrap(), "")
    );
}

#[test]
fn a_missing_or_refused_key_is_named_and_never_shown() {
    let mut world = World::new();
    world.set_env("GROUNDCREW_LINEAR_API_KEY", "lin_api_wrong");
    for command in ["doctor", "run", "run --watch"] {
        world
            .attempt(command)
            .exits(1)
            .says("refused the API key")
            .says("LINEAR_API_KEY")
            .never_says("lin_api_wrong");
    }
    world.env.remove("GROUNDCREW_LINEAR_API_KEY");
    world
        .attempt("doctor")
        .exits(1)
        .says("no Linear API key is set");
    world.set_env("LINEAR_API_KEY", crate::world::linear::API_KEY);
    world.crew("doctor").says("from LINEAR_API_KEY");
}

#[test]
fn work_on_another_branch_goes_back_to_the_agent_and_not_around_the_finish() {
    let world = World::new();
    let worktree = world.dispatch(1);
    world.crew("interrupt HRD-1");
    world.sh(&worktree, "git switch -qc feature; git commit -qm One --allow-empty; git push -q origin HEAD; git commit -qm Two --amend --allow-empty");
    world.assert_verdict(1, "recoverable: the work is on feature");
    paste_next_step(&world);
    world.launched(1, 2);
    assert_eq!(
        world.sh(&world.remote("acme/api"), "git log -1 --format=%s feature"),
        "One"
    );
}

#[test]
fn a_branch_that_is_checked_out_elsewhere_is_not_promised() {
    let world = World::new();
    world.sh(&world.clone, &format!("git switch -qc {}", world.branch(1)));
    world.linear.add(1);
    assert!(world.verdict(1).contains("is checked out elsewhere"));
}

#[test]
fn a_forks_pull_request_from_a_branch_of_the_same_name_is_not_the_runs() {
    let world = World::new();
    world.dispatch(1);
    let pull = json!([{"number": 7, "url": "https://github.invalid/pull/7", "state": "OPEN", "headRefName": world.branch(1), "isCrossRepository": true}]);
    write(world.bin.join("pulls.json"), pull.to_string());
    world.assert_verdict(1, "in-flight");
}

#[test]
fn codexbars_answer_counts_whatever_its_exit_status() {
    let world = World::new();
    world.linear.add(1);
    let answer = json!([{"provider": "claude", "source": "cli", "error": {"message": "No rate limit events found"}}]);
    world.install(
        "codexbar",
        &format!("#!/bin/sh\necho \"$@\" >> ~/asked; echo '{answer}'; exit 1"),
    );
    world.assert_verdict(1, "would be dispatched");
    let source = if cfg!(target_os = "macos") {
        "oauth"
    } else {
        "cli"
    };
    assert!(
        world
            .sh(&world.home, "cat asked")
            .contains(&format!("--source {source}"))
    );
}
