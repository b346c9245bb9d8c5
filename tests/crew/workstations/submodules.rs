//! The submodules that the user has in their clone.

use std::path::PathBuf;

use crate::delivery::{WORK, with_github};
use crate::world::World;

/// Gives the clone `vendor/my lib`, which has `inner` in it. Returns the library's own clone.
fn add_submodules(world: &mut World) -> PathBuf {
    let library = world.add_repository("acme/lib", "main");
    world.add_repository("acme/inner", "main");
    let add = |name, path| {
        format!(
            "git submodule -q add {} '{path}'; git commit -qm Add; git push -q origin HEAD",
            world.remote(name).display()
        )
    };
    world.sh(&library, &add("acme/inner", "inner"));
    world.sh(&world.clone, &add("acme/lib", "vendor/my lib"));
    world.sh(&world.clone, "git submodule -q update --init --recursive");
    library
}

/// Someone else changes the library, and has the base use that. The user's clone knows of neither.
fn update_library(world: &World, library: &std::path::Path, text: &str) {
    let commit = world.commit(library, "README.md", text);
    world.sh(library, "git push -q origin HEAD");
    world.sh(
        &world.root,
        &format!(
            "rm -rf other; git clone -q remotes/acme/api.git other; cd other
            git update-index --cacheinfo '160000,{commit},vendor/my lib'; git commit -qm Update; git push -q"
        ),
    );
}

#[test]
fn submodules_are_there_at_every_depth_and_follow_the_base() {
    for runner in ["bwrap", "none"] {
        let (world, github) = with_github();
        let mut world = world.with_runner(runner);
        let library = add_submodules(&mut world);
        update_library(&world, &library, "second");
        world.dispatch_obedient(1);
        let read = "cat vendor/*/README.md vendor/*/inner/README.md; git status --porcelain";
        assert_eq!(world.tell(1, read), "secondhello", "{runner}");

        update_library(&world, &library, "third");
        world.tell(1, &format!("{WORK}; crew finish"));
        assert_eq!(world.tell(1, read), "thirdhello");
        world.tell(1, &format!("{WORK}; crew finish"));
        assert_eq!(github.changes(1), "main: work.txt");
        world.crew("cleanup HRD-1");
    }
}

#[test]
fn a_resume_leaves_the_agents_work_in_a_submodule_alone() {
    let mut world = World::sandboxed();
    add_submodules(&mut world);
    world.dispatch_obedient(1);
    world.tell(
        1,
        "cd vendor/*; echo mine > README.md; git commit -qam Mine",
    );
    world.crew("interrupt HRD-1");
    world.crew("resume HRD-1");
    world.launched(1, 2);
    assert_eq!(world.tell(1, "cat vendor/*/README.md"), "mine");
    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("work in the submodule");
}

#[test]
fn a_commit_that_cannot_be_had_is_named_and_the_agent_starts() {
    let mut world = World::sandboxed();
    let library = add_submodules(&mut world);
    update_library(&world, &library, "second");
    std::fs::remove_dir_all(world.remote("acme/lib")).unwrap();
    world.dispatch(1);
    assert!(
        world
            .launched(1, 1)
            .prompt
            .contains("cannot check out the submodule vendor/my lib")
    );
}
