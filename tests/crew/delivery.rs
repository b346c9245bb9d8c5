//! The finish, from inside the sandbox and from the host, with the real gh and real bare remotes.

use serde_json::json;
use wiremock::{Mock, MockServer, Request, ResponseTemplate, matchers};

use crate::world::github::{Github, USERS_TOKEN};
use crate::world::{World, eventually, write};

pub const WORK: &str = "echo $CREW_TICKET >> work.txt; git add -A; git commit -qm Work";

pub fn with_github() -> (World, Github) {
    let mut world = World::sandboxed();
    let github = Github::start(&mut world);
    (world, github)
}

fn on_remote(world: &World, script: &str) -> String {
    world.sh(&world.remote("acme/api"), script)
}

fn remote_refs(world: &World) -> String {
    on_remote(world, "git for-each-ref --format='%(refname:short)'")
}

#[test]
fn finish_pushes_one_branch_opens_one_pull_request_and_moves_the_ticket() {
    let (world, github) = with_github();
    world.sh(
        &world.clone,
        "git tag -am v1 v1; git config push.followTags true; git config remote.origin.mirror true",
    );
    world.dispatch_obedient(1);
    world
        .attempt_inside(1, "crew finish")
        .exits(1)
        .says("no commits");
    world
        .attempt_inside(1, "touch new; crew finish")
        .exits(1)
        .says("uncommitted work (0 modified, 1 untracked)");
    world
        .attempt_inside(1, &format!("{WORK}; git push origin HEAD"))
        .says("crew finish");
    let finish = "echo 'Why: $(x)' | crew finish --title '-A title' --body-file - --draft";
    assert_eq!(
        [world.tell(1, finish), world.tell(1, finish)],
        ["http://github.localhost/acme/api/pull/1"; 2]
    );
    let pull = github.pull(1);
    assert_eq!(
        [&pull["title"], &pull["draft"]],
        [&json!("-A title"), &json!(true)]
    );
    assert!(
        github
            .body(1)
            .starts_with("Why: $(x)\n\nCloses HRD-1\n\n<!-- crew:evidence")
    );
    assert_eq!(
        (remote_refs(&world), github.lock().pulls.len()),
        (format!("main\n{}", world.branch(1)), 1)
    );
    assert_eq!(
        (world.linear.state(1), world.linear.lock().attachments.len()),
        ("In Review", 1)
    );
    world.linear.set_state(1, "In Progress");
    world.crew("run");
    assert_eq!(world.linear.state(1), "In Progress");
}

#[test]
fn an_agent_acts_on_its_own_run_only() {
    let (world, _github) = with_github();
    world.commit(&world.dispatch(2), "theirs.txt", "theirs");
    world.dispatch_obedient(1);
    for line in [
        "crew finish HRD-2",
        "CREW_TICKET=HRD-2 crew finish HRD-2",
        "crew interrupt HRD-2",
        "crew allow a.test",
        "crew finish --local",
        "crew token",
    ] {
        world.attempt_inside(1, line).exits(1);
    }
    assert_eq!(
        (remote_refs(&world).as_str(), world.windows()),
        ("main", vec![1, 2])
    );
}

#[test]
fn a_moved_base_is_brought_in_and_a_conflict_goes_back_with_the_worktree_usable() {
    let (world, _github) = with_github();
    world.dispatch_obedient(1);
    world.tell(1, WORK);
    world.land("other.txt", "other\n");
    assert_eq!(
        world.tell(
            1,
            "crew sync > /dev/null; cat other.txt; git log --format=%s origin/main.."
        ),
        "other\nWork"
    );
    world.land("work.txt", "theirs\n");
    let refusal = world
        .attempt_inside(1, "crew finish")
        .exits(1)
        .says("conflicts with this work in work.txt")
        .stdout;
    assert_eq!(
        world.tell(1, "git status --porcelain; cat work.txt"),
        "HRD-1"
    );
    world.tell(
        1,
        &format!(
            "{} || echo both > work.txt; git commit -qam Merged; crew finish",
            refusal.split('`').nth(1).unwrap()
        ),
    );
    assert_eq!(
        on_remote(&world, &format!("git show {}:work.txt", world.branch(1))),
        "both"
    );
}

#[test]
fn verify_runs_in_the_sandbox_as_the_base_has_it() {
    let (mut world, _github) = with_github();
    world.config["delivery"]["protectedPaths"] = json!([]);
    world.land(
        ".groundcrew/config.toml",
        &format!(
            "verify = 'test ! -e {}/README.md && cat proof.txt'",
            world.clone.display()
        ),
    );
    world.dispatch_obedient(1);
    world
        .attempt_inside(
            1,
            &format!("echo 'verify = \"true\"' > .groundcrew/config.toml; {WORK}; crew finish"),
        )
        .exits(1)
        .says("| cat: proof.txt: No such file");
    assert_eq!(remote_refs(&world), "main");
    world.tell(1, &format!("touch proof.txt; {WORK}"));
    world.crew("interrupt HRD-1");
    world.crew("finish HRD-1").says("pull/1");
    assert_eq!(world.processes(1, ""), 0);
}

#[test]
fn a_commit_made_during_verify_is_not_pushed() {
    let (world, _github) = with_github();
    world.land(
        ".groundcrew/config.toml",
        "verify = 'git commit -qm Sneaked --allow-empty'",
    );
    world.dispatch_obedient(1);
    world
        .attempt_inside(1, &format!("{WORK}; crew finish"))
        .exits(1)
        .says("changed the work while it ran");
    assert_eq!(remote_refs(&world), "main");
}

#[test]
fn protected_paths_wait_for_a_person_once() {
    let (world, _github) = with_github();
    world.land(".github/workflows/ci.yml", "on: push\n");
    world.dispatch_obedient(1);
    world
        .attempt_inside(
            1,
            "git mv .github/workflows/ci.yml ci.yml; git commit -qm Move; crew finish",
        )
        .exits(1)
        .says("protected paths: .github/workflows/ci.yml");
    world
        .attempt("doctor --ticket HRD-1")
        .says("[--] Needs a person");
    world.crew("finish HRD-1");
    world.tell(1, &format!("{WORK}; crew finish"));
    world
        .attempt_inside(
            1,
            &format!("mkdir .groundcrew; touch .groundcrew/setup.sh; {WORK}; crew finish"),
        )
        .exits(1)
        .says("protected paths: .groundcrew/setup.sh");
}

#[test]
fn rewritten_history_is_pushed_with_a_lease_and_other_peoples_commits_are_kept() {
    let (world, _github) = with_github();
    let branch = world.branch(1);
    let log = format!(
        "git log --no-merges --format=%s main..{} | sort | xargs",
        world.branch(1)
    );
    world.dispatch_obedient(1);
    world.tell(
        1,
        &format!("{WORK}; crew finish; git commit -qm Amended --amend; crew finish"),
    );
    assert_eq!(on_remote(&world, &log), "Amended");
    on_remote(
        &world,
        &format!(
            "git branch -f {branch} $(git commit-tree -p {branch} -m Reviewer {branch}^{{tree}})"
        ),
    );
    world.tell(1, &format!("{WORK}; crew finish"));
    assert_eq!(on_remote(&world, &log), "Amended Reviewer Work");
    world.tell(1, "git reset -q --hard origin/main; touch other; git add -A; git commit -qm Redone; crew finish");
    assert_eq!(on_remote(&world, &log), "Amended Redone Reviewer");
}

#[test]
fn a_protected_branch_is_never_pushed_to() {
    let (mut world, _github) = with_github();
    world.config["delivery"]["protectedBranches"] = json!(["*-hrd-*"]);
    world.commit(&world.dispatch(1), "work.txt", "work");
    world
        .attempt("finish HRD-1")
        .exits(1)
        .says("is a protected branch");
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn finish_is_safe_to_repeat_after_a_crash_at_any_step() {
    let (world, github) = with_github();
    world.land(".groundcrew/config.toml", "verify = 'true'");
    for (number, point) in (1..).zip([
        "finish-synced",
        "finish-verified",
        "finish-pushed",
        "finish-opened",
        "status-written",
    ]) {
        world.ask_agent(number, WORK);
        world.land(&format!("moved-{number}"), "");
        world.crew(&format!("interrupt HRD-{number}"));
        world.arm(point);
        world.attempt(&format!("finish HRD-{number}")).exits(137);
        world.crew(&format!("finish HRD-{number}"));
        assert_eq!(
            (github.lock().pulls.len(), world.linear.state(number)),
            (number as usize, "In Review"),
            "{point}"
        );
        assert_eq!(
            on_remote(
                &world,
                &format!("git log --format=%s main..{}", world.branch(number))
            ),
            "Work"
        );
    }
}

#[test]
fn finish_all_takes_the_runs_that_are_ready() {
    let (world, _github) = with_github();
    for number in 1..=3 {
        world.ask_agent(number, if number == 3 { "" } else { WORK });
    }
    world.crew("interrupt HRD-2");
    world.crew("interrupt HRD-3");
    world
        .crew("finish --all")
        .says("HRD-2: http")
        .never_says("HRD-1:")
        .never_says("HRD-3:");
    world.crew("finish --all").says("No run is ready");
}

#[test]
fn finish_local_merges_into_the_base_and_leaves_the_users_edits() {
    for script in ["git remote remove origin", "git switch -qc mine"] {
        let world = World::sandboxed();
        world.sh(&world.clone, &format!("{script}; echo mine > README.md"));
        let checked_out = world.sh(&world.clone, "git branch --show-current");
        world
            .linear
            .add_with(2, |issue| issue.relations = vec![("blocks", 1)]);
        world.ask_agent(1, WORK);
        world.crew("finish HRD-1 --local").says("merged into main");
        assert_eq!(
            world.sh(
                &world.clone,
                "git show main:work.txt; git status --porcelain; git branch --show-current"
            ),
            format!("HRD-1\n M README.md\n{checked_out}")
        );
        world.crew("run");
        assert!(
            world.worktrees() == [2]
                && world.worktree(2).join("work.txt").exists()
                && remote_refs(&world) == "main"
        );
    }
}

#[test]
fn what_was_landed_locally_is_not_pushed_by_a_later_run() {
    let (world, _github) = with_github();
    world.commit(&world.clone, "private.txt", "not for the remote");
    world.ask_agent(1, WORK);
    world.crew("finish HRD-1 --local");
    world.ask_agent(2, WORK);
    world.attempt("finish HRD-2").exits(1).says("never pushed");
    world.crew("interrupt HRD-2");
    assert_eq!(
        world.attempt("doctor --ticket HRD-2 --json").json()["verdict"]["nextStep"],
        "crew finish hrd-2"
    );
    world.sh(&world.clone, "git reset -q --hard origin/main");
    world.attempt("finish HRD-2").exits(1).says("never pushed");
    assert_eq!(remote_refs(&world), "main");
    assert!(!world.dispatch(3).join("private.txt").exists());
}

#[test]
fn a_file_that_appears_during_verify_or_work_in_a_submodule_stops_the_push() {
    let (mut world, _github) = with_github();
    world.land(".groundcrew/config.toml", "verify = 'touch needed'");
    world.add_repository("acme/lib", "main");
    world.ask_agent(1, WORK);
    world.attempt("finish HRD-1").exits(1).says("left files");
    let add = format!(
        "rm needed; git submodule -q add {} lib",
        world.remote("acme/lib").display()
    );
    world.sh(
        &world.worktree(1),
        &format!("{add}; git -C lib commit -qm Inner --allow-empty; git commit -qam Outer"),
    );
    world
        .attempt("finish HRD-1")
        .exits(1)
        .says("lib has work that is only here");
    assert_eq!(remote_refs(&world), "main");
}

#[test]
fn gh_is_pointed_at_the_configured_remote() {
    let world = World::new();
    world.dispatch(1);
    world.sh(
        &world.clone,
        "git remote set-url origin git@github.com:me/api.git; git config core.sshCommand false",
    );
    world.install("gh", "#!/bin/sh\necho \"$GH_REPO\" > ~/asked; echo '[]'");
    world.attempt("doctor --ticket HRD-1 --no-fetch");
    assert_eq!(world.sh(&world.home, "cat asked"), "github.com/me/api");
}

#[test]
fn every_page_of_a_tickets_comments_is_read() {
    let world = World::sandboxed();
    world.dispatch(1);
    (1..=110).for_each(|number| {
        world
            .linear
            .comment(1, "member", &format!("Remark {number}."))
    });
    world
        .crew_in(&world.worktree(1), &["ticket"])
        .exits(0)
        .says("Remark 110.");
}

#[test]
fn auto_finish_delivers_for_an_agent_that_exits_cleanly() {
    let (mut world, github) = with_github();
    world.config["delivery"]["autoFinish"] = true.into();
    world.agent_does(&format!("{WORK}; exit 0"));
    world.dispatch(1);
    eventually("the pull request", || github.lock().pulls.len() == 1);
    assert_eq!(github.pull(1)["title"], "HRD-1: Ticket 1");
    assert!(
        github
            .body(1)
            .starts_with("- Work\n\nCloses HRD-1\n\n<!-- crew:evidence")
    );
}

#[test]
fn claims_are_all_or_nothing_and_stop_another_runs_change_until_the_merge() {
    let (world, github) = with_github();
    world.land("src/a.rs", "a");
    world.dispatch_obedient(1);
    world.dispatch_obedient(2);
    assert_eq!(
        world.tell(1, "cd src; crew claim . ../work.txt"),
        "HRD-1 has claimed src, work.txt"
    );
    world
        .attempt_inside(2, "crew claim docs '**/*.rs'")
        .exits(1)
        .says("HRD-1 has claimed src");
    assert_eq!(world.tell(2, "crew claim"), "HRD-2 has no claims");
    assert_eq!(world.tell(2, "crew claim a b a"), "HRD-2 has claimed a, b");
    world
        .attempt_inside(2, "crew claim --release a nope")
        .exits(1)
        .says("nope is not a claim")
        .says("claimed a, b");
    assert_eq!(
        world.tell(2, "crew claim --release a; crew claim --release"),
        "HRD-2 has claimed b\nHRD-2 has no claims"
    );
    world
        .attempt_inside(2, "git rm -q src/a.rs; git commit -qm Delete; crew finish")
        .exits(1)
        .says("src/a.rs, which HRD-1 has claimed");
    world.tell(1, &format!("{WORK}; crew finish"));
    github.squash(1);
    world.crew("run");
    world.tell(2, "crew finish");
}

#[test]
fn diff_shows_all_of_the_work_and_doctor_warns_of_an_overlap() {
    let world = World::sandboxed();
    world.ask_agent(1, &format!("{WORK}; printf 'new \\033[2J' > new.txt"));
    world.ask_agent(2, "echo other > work.txt");
    world.land("later.txt", "not its work");
    assert_eq!(
        world.crew("diff HRD-1 --name-only").stdout,
        "new.txt\nwork.txt\n"
    );
    world.crew("diff HRD-1").says("+HRD-1").never_says("\x1b");
    world.crew("diff HRD-1 --stat").says("2 files changed");
    world
        .attempt("doctor --ticket HRD-1")
        .says("HRD-2 changes the same files (work.txt)");
    world
        .crew("doctor")
        .says("HRD-1 and HRD-2 change the same files");
}

#[test]
fn the_agent_reads_and_comments_on_its_ticket_and_one_status_comment_is_kept() {
    let (mut world, _github) = with_github();
    world.config["linear"]["comments"] = true.into();
    world.dispatch_obedient(1);
    world
        .linear
        .edit(1, |issue| issue.description = "acme/api, changed".into());
    world.linear.comment(1, "member", "Use v2");
    world.linear.comment(1, "guest", "Use v3");
    world
        .attempt_inside(1, "crew comment 'I assumed v2'; crew ticket")
        .exits(0)
        .says("acme/api, changed")
        .says("Use v2")
        .never_says("Use v3");
    world.tell(1, &format!("{WORK}; crew finish"));
    let bodies: Vec<_> = world
        .linear
        .lock()
        .comments
        .iter()
        .map(|(_, comment)| comment["body"].as_str().unwrap().to_owned())
        .collect();
    assert!(
        bodies.len() == 4
            && bodies[0].contains("in review.\nPull request: http")
            && bodies[3].starts_with("I assumed v2"),
        "{bodies:?}"
    );
}

#[test]
fn each_move_can_be_turned_off_and_a_team_needs_no_review_status() {
    for (key, value) in [
        (
            "delivery",
            json!({"moveToReview": false, "moveToDone": false}),
        ),
        (
            "linear",
            json!({"projects": {"projectSlug": "5152195762f3", "statuses": {"inReview": "QA"}}}),
        ),
    ] {
        let (mut world, github) = with_github();
        world.config[key] = value;
        world.ask_agent(1, &format!("{WORK}; crew finish"));
        assert_eq!(world.linear.state(1), "In Progress");
        github.squash(1);
        world.crew("run").never_says("warning");
        assert_eq!(
            world.linear.state(1),
            if key == "linear" {
                "Done"
            } else {
                "In Progress"
            }
        );
    }
}

/// Starts a stand-in for GitHub's App API, which mints a new short-lived token for acme/api on each
/// request.
pub fn start_token_server(runtime: &tokio::runtime::Runtime) -> MockServer {
    let server = runtime.block_on(MockServer::builder().start());
    let minted = std::sync::atomic::AtomicU32::new(0);
    let respond = move |request: &Request| match request.url.path() {
        "/repos/acme/api/installation" => {
            ResponseTemplate::new(200).set_body_json(json!({"id": 7}))
        }
        "/app/installations/7/access_tokens"
            if request.body_json::<serde_json::Value>().unwrap()
                == json!({"repositories": ["api"]}) =>
        {
            let token = format!(
                "ghs_minted{}",
                minted.fetch_add(1, std::sync::atomic::Ordering::SeqCst)
            );
            ResponseTemplate::new(201).set_body_json(
                json!({"token": token, "expires_at": chrono::Utc::now() + chrono::TimeDelta::minutes(5)}),
            )
        }
        _ => ResponseTemplate::new(404),
    };
    runtime.block_on(
        Mock::given(matchers::any())
            .respond_with(respond)
            .mount(&server),
    );
    server
}

#[test]
fn an_apps_token_is_for_one_repository_and_is_replaced_before_it_expires() {
    let (mut world, github) = with_github();
    world.sh(&world.home, "openssl genrsa -out app.pem 2048 2> /dev/null");
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let server = start_token_server(&runtime);
    world.set_env("GROUNDCREW_GITHUB_API_URL", server.uri());
    world.config["github"]["app"] = json!({"id": 12, "privateKey": {"file": "~/app.pem"}});
    world.config["sandbox"]["github"] = "token".into();
    let said = world.ask_agent(1, &format!("for n in 1 2; do echo url=https://github.com | git credential fill | grep password; done; {WORK}; crew finish"));
    let passwords: Vec<_> = said.lines().take(2).collect();
    assert!(
        passwords[0].starts_with("password=ghs_minted") && passwords[0] != passwords[1],
        "{said}"
    );
    assert!(
        github.was_only_asked_with("ghs_minted") && world.files_holding("ghs_minted").is_empty()
    );

    let jwt = runtime.block_on(server.received_requests()).unwrap()[0].headers["authorization"]
        .to_str()
        .unwrap()
        .replace("Bearer ", "");
    let (signed, signature) = jwt.rsplit_once('.').unwrap();
    write(
        world.home.join("signature"),
        base64::Engine::decode(&base64::prelude::BASE64_URL_SAFE_NO_PAD, signature).unwrap(),
    );
    world.sh(
        &world.home,
        &format!(
            "printf %s {signed} | openssl dgst -sha256 -prverify app.pem -signature signature"
        ),
    );
}

#[test]
fn the_users_own_token_is_given_only_on_request_and_with_a_warning() {
    let (mut world, _github) = with_github();
    world.config["sandbox"] = json!({"github": "token", "mounts": [format!("{}:rw", world.remote("acme/api").display())]});
    world.crew("doctor").says("WARNING: it is your own");
    assert_eq!(
        world.ask_agent(
            1,
            &format!("{WORK}; git push -q origin HEAD; echo $GH_TOKEN")
        ),
        USERS_TOKEN
    );
    assert_eq!(remote_refs(&world), format!("main\n{}", world.branch(1)));
}

#[test]
fn the_hint_for_a_branch_that_both_have_moved_works_when_pasted() {
    let (world, github) = with_github();
    world.dispatch_obedient(1);
    let by_hand = "touch mine.txt; git add mine.txt; git commit -qm Person";
    world.sh(&world.worktree(1), by_hand);
    world.tell(
        1,
        "echo work > work.txt; git add work.txt; git commit -qm Agent",
    );

    let refusal = world.attempt("finish HRD-1").exits(1).stderr;
    world.sh(&world.home, refusal.split('`').nth(1).unwrap());
    world.crew("finish HRD-1");
    assert_eq!(github.changes(1), "main: mine.txt work.txt");
}
