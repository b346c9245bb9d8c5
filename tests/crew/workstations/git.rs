//! A clone's hooks and its default branch.

use crate::delivery::{WORK, with_github};
use crate::world::World;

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
