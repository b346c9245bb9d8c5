//! Clones as people have them, on the host and in the sandbox.

use crate::supervisor::on_each_runner;
use crate::world::{World, eventually};

/// Replaces the clone with one made by `git clone <flags>`, from a remote with some history.
fn clone_again(world: &World, flags: &str) {
    world.land("src/lib.txt", "one\n");
    world.land("src/lib.txt", "two\n");
    world.land("docs/guide.txt", "guide\n");
    let remote = world.remote("acme/api");
    world.sh(&remote, "git config uploadpack.allowFilter true");
    world.sh(
        &world.dev.join("acme"),
        &format!(
            "rm -rf api; git clone -q {flags} file://{} api",
            remote.display()
        ),
    );
}

/// The agent commits, doctor sees it, cleanup keeps it, and once it is pushed cleanup removes
/// everything.
fn round_trip(world: &World, remote: &str, first: &str) -> String {
    let said = world.ask_agent(1, &format!("{first}\ntest -z \"$(git status --porcelain)\"; git fetch -q {remote}; echo work > work.txt; git add -A; git commit -qm Work"));
    world.crew("interrupt HRD-1");
    world
        .attempt("doctor --ticket HRD-1")
        .says("[ok] Working tree clean")
        .says("1 ahead / 0 behind")
        .says("un-pushed");
    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("1 unpushed commit");
    // An agent that wrote its file again could be interrupted halfway.
    world.agent_does("");
    world.crew("resume HRD-1");
    world.launched(1, 2);
    world.crew("interrupt HRD-1");
    world.sh(
        &world.clone,
        &format!(
            "unset GIT_DIR GIT_WORK_TREE GIT_INDEX_FILE; git push -q {remote} {}; git fsck",
            world.branch(1)
        ),
    );
    world.crew("cleanup HRD-1");
    assert!(world.worktrees().is_empty());
    said
}

#[test]
fn another_remote_name_and_default_branch() {
    on_each_runner(|mut world| {
        world.sh(&world.remote("acme/api"), "git branch -m main trunk");
        world.sh(&world.clone, "git remote rename origin upstream");
        world.config["git"]["remote"] = "upstream".into();
        round_trip(&world, "upstream", "git rev-parse upstream/trunk");
    });
}

#[test]
fn the_configured_default_branch_wins_and_is_fetched_first() {
    let mut world = World::new();
    let tip = world.sh(
        &world.remote("acme/api"),
        "git branch dev $(git commit-tree -p main -m Dev main^{tree}); git rev-parse dev",
    );
    world.config["git"]["defaultBranch"] = "dev".into();
    assert_eq!(world.sh(&world.dispatch(1), "git rev-parse HEAD"), tip);
}

#[test]
fn shallow() {
    on_each_runner(|world| {
        clone_again(&world, "--depth 1");
        assert_eq!(
            round_trip(&world, "origin", "git rev-list --count HEAD"),
            "1"
        );
    });
}

#[test]
fn partial() {
    on_each_runner(|world| {
        clone_again(&world, "--filter=blob:none");
        assert_eq!(
            round_trip(&world, "origin", "git gc -q; git rev-list --count HEAD"),
            "4"
        );
    });
}

#[test]
fn sparse() {
    on_each_runner(|world| {
        clone_again(&world, "--sparse --filter=blob:none");
        world.sh(&world.clone, "git sparse-checkout set src");
        assert_eq!(round_trip(&world, "origin", "ls -d */"), "src/");
    });
}

#[test]
fn borrowed_objects_and_a_split_index() {
    on_each_runner(|world| {
        clone_again(
            &world,
            &format!(
                "-c core.splitIndex=true --reference {}",
                world.remote("acme/api").display()
            ),
        );
        round_trip(&world, "origin", "git log -p > /dev/null");
    });
}

#[test]
#[ignore = "needs git 2.45; scripts/test runs it where that is installed"]
fn needs_reftable_a_reftable_clone() {
    on_each_runner(|world| {
        clone_again(&world, "--ref-format=reftable");
        round_trip(&world, "origin", "");
    });
}

#[test]
fn paths_with_spaces_and_quotes() {
    for runner in ["none", "bwrap"]
        .into_iter()
        .filter(|&runner| runner == "none" || cfg!(target_os = "linux"))
    {
        let mut world = World::under("it's \"my\" $dev #{x} é;").with_runner(runner);
        world.set_env(
            "XDG_STATE_HOME",
            world.dev.with_file_name("the 'state\" #1"),
        );
        round_trip(&world, "origin", "");
    }
}

#[test]
fn inherited_git_variables_are_ignored() {
    on_each_runner(|mut world| {
        let decoy = world.add_repository("acme/decoy", "main");
        for (name, path) in [
            ("GIT_DIR", ".git"),
            ("GIT_WORK_TREE", ""),
            ("GIT_INDEX_FILE", ".git/index"),
        ] {
            world.set_env(name, decoy.join(path));
        }
        round_trip(&world, "origin", "");
        assert_eq!(
            world.sh(&decoy, "git log --all --format=%s; git status --porcelain"),
            "Start"
        );
    });
}

#[test]
fn submodules_can_be_filled_and_their_work_is_kept() {
    on_each_runner(|mut world| {
        world.add_repository("acme/lib", "main");
        world.sh(
            &world.clone,
            &format!(
                "git submodule -q add {} vendor/lib; git commit -qm Lib; git push -q origin HEAD",
                world.remote("acme/lib").display()
            ),
        );
        assert_eq!(
            round_trip(
                &world,
                "origin",
                "git submodule -q update --init; cat vendor/lib/README.md"
            ),
            "hello"
        );
        world.linear.set_state(1, "Done");
        world.ask_agent(2, "git submodule -q update --init; cd vendor/lib; git switch -qc mine; echo precious > a; git add a; git commit -qm Mine; git switch -q --detach HEAD~");
        world
            .attempt("cleanup HRD-2")
            .exits(1)
            .says("work in the submodule");
        world.crew("cleanup HRD-2 --force").says("was moved to");
        let found = world.sh(
            &world.state_dir(),
            "git --work-tree=. --git-dir=$(echo $(find run/*/rescued -path '*modules/vendor/lib')) show mine:a",
        );
        assert_eq!(found, "precious");
    });
}

#[test]
fn large_files_are_checked_out_and_the_agents_reach_the_clone() {
    on_each_runner(|world| {
        world.sh(&world.clone, "git lfs install; git lfs track '*.bin'");
        world.land("old.bin", "old bytes\n");
        assert_eq!(
            world.ask_agent(
                1,
                "cat old.bin; echo new bytes > new.bin; git add -A; git commit -qm Large"
            ),
            "old bytes"
        );
        let branch = world.branch(1);
        eventually("the commit", || {
            world.sh(&world.clone, &format!("git log -1 --format=%s {branch}")) == "Large"
        });
        assert!(
            world
                .sh(&world.clone, &format!("git show {branch}:new.bin"))
                .starts_with("version https://git-lfs")
        );
        assert_eq!(
            world.sh(
                &world.clone,
                &format!("git show {branch}:new.bin | git lfs smudge")
            ),
            "new bytes"
        );
        world
            .attempt("doctor --ticket HRD-1")
            .says("[ok] Working tree clean");
    });
}
