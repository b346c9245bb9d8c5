//! Clones, setup hooks, terminals and installations as people have them.

use crate::delivery::{WORK, with_github};
use crate::world::{World, eventually};

/// Writes a hook that refuses every commit, and says so in the user's home if it runs on the host.
const REFUSE: &str = r#"refuse() { mkdir -p "$(dirname "$1")"; printf '#!/bin/sh\ntouch ~/ran; echo the scan refuses this; exit 1\n' > "$1"; chmod +x "$1"; }"#;

#[test]
fn the_clones_hooks_run_in_the_sandbox_wherever_they_are_kept() {
    for setup in [
        "refuse .git/hooks/pre-commit",
        "refuse ~/hooks/pre-commit; git config --global core.hooksPath '~/hooks'",
        "refuse ~/hooks/pre-commit; git config core.hooksPath ~/hooks",
        "refuse .husky/_/pre-commit; echo '*' > .husky/_/.gitignore; git config core.hooksPath .husky/_",
        r#"refuse tools/scan; printf '#!/bin/sh\nexec "$(dirname "$(readlink -f "$0")")/scan"\n' > tools/hook
           chmod +x tools/hook; git add -A; git commit -qm Tools; git push -q origin HEAD
           ln -s ../../tools/hook .git/hooks/pre-commit"#,
    ] {
        let (world, github) = with_github();
        world.sh(&world.clone, &format!("{REFUSE}\n{setup}"));
        world.dispatch_obedient(1);

        world
            .attempt_inside(1, WORK)
            .exits(1)
            .says("the scan refuses this");
        world.tell(1, "git commit -qm Work --no-verify; crew finish");
        assert_eq!(github.changes(1), "main: work.txt", "{setup}");
        assert!(!world.home.join("ran").exists(), "{setup}");
    }
}

#[test]
fn a_new_default_branch_is_followed_unless_the_config_names_one() {
    let mut world = World::new();
    world.sh(&world.clone, "git switch -qc develop");
    world.land("new.txt", "");
    world.sh(
        &world.remote("acme/api"),
        "git symbolic-ref HEAD refs/heads/develop",
    );
    assert!(world.dispatch(1).join("new.txt").exists());

    world.config["git"]["defaultBranch"] = "main".into();
    assert!(!world.dispatch(2).join("new.txt").exists());
}

#[test]
fn a_failed_setup_hook_is_told_to_the_agent_and_shown_until_it_works() {
    let world = World::sandboxed();
    world.land(".groundcrew/setup.sh", "test -e .agent/fixed && exit; echo 'cannot install left-pad'; seq 200; echo 'See the log.'; exit 1");
    world.dispatch(1);
    let prompt = world.launched(1, 1).prompt;
    assert!(
        prompt.contains("cannot install left-pad") && prompt.contains("See the log."),
        "{prompt}"
    );
    world
        .crew("status")
        .says("setup hook exited with status 1: cannot install left-pad");

    world.sh(&world.worktree(1), "touch .agent/fixed");
    world.crew("interrupt HRD-1");
    world.crew("resume HRD-1");
    assert!(!world.launched(1, 2).prompt.contains("left-pad"));
    world.crew("status").never_says("setup hook");
}

/// A repository whose verify passes only if the hook has installed what `needs.txt` lists.
fn with_dependencies(world: &World) {
    world.land("needs.txt", "a\n");
    world.land(
        ".groundcrew/setup.sh",
        "mkdir -p .agent; echo \"run$NPM_TOKEN\" >> .agent/runs; grep broken needs.txt && exit 1; cp needs.txt .agent/installed",
    );
    world.land(
        ".groundcrew/config.toml",
        "verify = 'cmp needs.txt .agent/installed'",
    );
}

#[test]
fn verify_has_the_dependencies_of_the_base_that_was_brought_in() {
    let (world, _github) = with_github();
    with_dependencies(&world);
    world.dispatch_obedient(1);
    world.tell(1, &format!("{WORK}; crew finish"));

    world.land("needs.txt", "broken\n");
    world
        .attempt_inside(1, "crew finish")
        .exits(1)
        .says("the setup hook failed after main was brought in");
    world.land("needs.txt", "a\nb\n");
    world.tell(1, &format!("crew sync; crew finish; {WORK}; crew finish"));
    assert_eq!(world.tell(1, "wc -l < .agent/runs"), "3");
    world.crew("status").never_says("setup hook");
}

#[test]
fn a_hook_that_needs_secrets_is_not_run_beside_the_agent_and_the_refusal_says_so() {
    let (mut world, _github) = with_github();
    world.set_env("NPM_TOKEN", "npm_secret0123456789");
    with_dependencies(&world);
    world.dispatch_obedient(1);
    world.land("needs.txt", "a\nb\n");
    let refusal = world
        .attempt_inside(1, &format!("{WORK}; crew finish"))
        .exits(1)
        .says("needs the build secrets");
    assert_eq!(world.tell(1, "wc -l < .agent/runs"), "1");

    world.agent_does("crew finish; echo $? > .agent/again");
    world.sh(&world.home, refusal.stdout.rsplit('`').nth(1).unwrap());
    assert_eq!(world.note(1, "again"), "0");
}

#[test]
fn agents_start_and_stay_when_tmux_destroys_unattached_sessions() {
    let world = World::new();
    world.sh(
        &world.home,
        "echo 'set -g destroy-unattached on' > .tmux.conf",
    );
    world.dispatch(1);
    world.dispatch(2);
    assert_eq!(world.windows(), [1, 2]);
}

#[test]
fn an_upgrade_that_removes_the_old_folder_breaks_neither_the_watcher_nor_a_live_run() {
    for runner in ["bwrap", "none"] {
        let (world, github) = with_github();
        let mut world = world.with_runner(runner);
        world.config["orchestrator"]["pollIntervalMilliseconds"] = 200.into();
        let built = std::mem::replace(&mut world.program, world.root.join("current/crew"));
        let install = |version: u32| {
            let script = format!(
                "mkdir -p {version} current; cp {} {version}/crew; ln -sf ../{version}/crew current/crew",
                built.display()
            );
            world.sh(&world.root, &script);
        };

        install(1);
        world.agent_does(&format!(
            "until test -e .agent/go; do sleep 0.05; done; {WORK}; crew finish"
        ));
        let _watcher = world.watch();
        world.linear.add(1);
        world.launched(1, 1);
        install(2);
        world.sh(&world.root, "rm -r 1");

        world.linear.add(2);
        world.launched(2, 1);
        world.sh(&world.worktree(1), "touch .agent/go");
        eventually("the old run's pull request", || {
            github.lock().pulls.len() == 1
        });
    }
}

#[test]
fn tools_with_proxy_settings_of_their_own_are_told_and_env_can_refer_to_the_proxy() {
    let world = World::sandboxed();
    world.land(
        ".groundcrew/config.toml",
        "[env]\nMINE = '${https_proxy} ${CREW_PROXY_PORT}'\nJAVA_TOOL_OPTIONS = '-Xmx1g'",
    );
    world.dispatch(1);

    let env = world.launched(1, 1).env;
    let proxy = &env["HTTPS_PROXY"];
    let (_, port) = proxy.rsplit_once(':').unwrap();
    assert_eq!(
        (&env["YARN_HTTPS_PROXY"], &env["MINE"]),
        (proxy, &format!("{proxy} {port}"))
    );
    assert!(env["JAVA_TOOL_OPTIONS"].ends_with(&format!("-Dhttps.proxyPort={port} -Xmx1g")));
}

#[test]
fn an_agent_is_not_told_that_crew_was_started_from_another() {
    let mut world = World::new();
    world.set_env("CLAUDECODE", "1");
    world.set_env("MY_OWN", "1");
    world.dispatch(1);
    let env = world.launched(1, 1).env;
    assert!(env.contains_key("MY_OWN") && !env.contains_key("CLAUDECODE"));
}
