//! Clean and smudge filters, with keys and without.

use crate::delivery::{WORK, with_github};
use crate::world::{World, eventually};

const ROT13: &str = "tr a-zA-Z n-za-mN-ZA-M";

fn use_filter(world: &World, command: &str) {
    world.sh(
        &world.clone,
        &format!("for key in clean smudge; do git config filter.vault.$key '{command}'; done; git config filter.vault.required true"),
    );
    world.land(".gitattributes", "*.vault filter=vault\n");
    world.land("db one.vault", "plain\n");
}

fn uncommitted(world: &World) -> serde_json::Value {
    world.crew("status HRD-1 --local --json").json()["runs"][0]["changes"]["uncommitted"]["modified"].clone()
}

#[test]
fn a_filtered_file_is_read_changed_delivered_and_cleaned_up() {
    for runner in ["bwrap", "none"] {
        let (world, github) = with_github();
        let world = world.with_runner(runner);
        use_filter(&world, ROT13);
        world.land(".groundcrew/config.toml", "verify = 'touch *.vault'");
        world.dispatch_obedient(1);
        assert_eq!(
            world.tell(1, "cat *.vault; git status --porcelain"),
            "plain"
        );
        assert_eq!(uncommitted(&world), 0);

        world.tell(1, "echo changed > 'db one.vault'");
        world
            .attempt("cleanup HRD-1")
            .exits(1)
            .says("uncommitted changes");
        world.tell(1, "echo new > new.vault; git add -A; git commit -qm Work");
        world.land("base.vault", "from the base\n");
        assert_eq!(
            world.tell(1, "crew finish > /dev/null; cat base.vault"),
            "from the base"
        );

        assert_eq!(github.changes(1), "main: db one.vault new.vault");
        let stored = format!("git show '{}:db one.vault'", world.branch(1));
        assert_eq!(world.sh(&world.remote("acme/api"), &stored), "punatrq");
        eventually("a clean worktree", || uncommitted(&world) == 0);

        world.crew("interrupt HRD-1");
        world.sh(&world.worktree(1), "touch -d yesterday *.vault");
        world.crew("cleanup HRD-1");
    }
}

#[test]
fn a_filter_never_runs_on_the_host_and_may_need_what_the_hook_installs() {
    let (world, _github) = with_github();
    world.land(
        "filter.sh",
        &format!("pwd >> ~/ran; test -e .agent/installed && {ROT13}"),
    );
    world.land(
        ".groundcrew/setup.sh",
        "mkdir -p .agent; git status && touch .agent/installed",
    );
    world.sh(&world.clone, "mkdir .agent; touch .agent/installed");
    use_filter(&world, "sh filter.sh");

    world.dispatch_obedient(1);
    assert_eq!(world.tell(1, "cat *.vault"), "plain");
    world.tell(
        1,
        "echo changed > 'db one.vault'; git commit -qam Work; crew finish",
    );
    world.crew("cleanup HRD-1");
    assert_eq!(
        world.sh(&world.home, "sort -u ran"),
        world.clone.to_str().unwrap()
    );
}

#[test]
fn git_crypts_files_stay_encrypted_and_none_is_published_in_the_clear() {
    let (world, github) = with_github();
    world.sh(&world.clone, "git-crypt init");
    world.land(
        ".gitattributes",
        "*.secret filter=git-crypt diff=git-crypt\n",
    );
    world.land("db.secret", "private-marker\n");
    world.dispatch_obedient(1);
    assert!(
        world
            .launched(1, 1)
            .prompt
            .contains("db.secret stay as they are stored")
    );
    assert_eq!(
        world.tell(1, "git status --porcelain; grep -ac GITCRYPT db.secret"),
        "1"
    );
    assert_eq!(
        world.files_holding("private-marker"),
        [world.clone.join("db.secret").to_str().unwrap()]
    );

    world.tell(1, "echo clear > new.secret; git add -A; git commit -qm Add; git rm -q new.secret; git commit -qm Undo");
    world
        .attempt_inside(1, &format!("{WORK}; crew finish"))
        .exits(1)
        .says("would publish new.secret without the git filter git-crypt");
    world.attempt("finish HRD-1").exits(1).says("new.secret");

    world.tell(1, &format!("git reset -q --hard origin/main; {WORK}"));
    world.land("db.secret", "another private-marker\n");
    world.tell(1, "crew finish");
    assert_eq!(github.changes(1), "main: work.txt");
    world.crew("cleanup HRD-1");
}

#[test]
fn a_key_in_a_filters_command_stays_on_the_host() {
    let world = World::sandboxed();
    use_filter(&world, &format!("VAULT_KEY=private-marker {ROT13}"));
    assert_eq!(
        world.ask_agent(1, "cat *.vault; git status --porcelain"),
        "cynva"
    );
    assert_eq!(
        world.files_holding("private-marker"),
        [world.clone.join(".git/config").to_str().unwrap()]
    );
}

#[test]
fn a_filter_that_fails_for_one_file_leaves_them_all_as_they_are_stored() {
    let world = World::sandboxed();
    use_filter(
        &world,
        &format!("test %f != last.vault -o -e ~/key && {ROT13}"),
    );
    world.sh(&world.home, "touch key");
    world.land("last.vault", "plain\n");
    assert_eq!(
        world.ask_agent(1, "cat *.vault; git status --porcelain"),
        "cynva\ncynva"
    );
}

#[test]
fn a_filter_that_could_not_be_tried_cannot_fail_in_silence() {
    let world = World::sandboxed();
    world.land(".gitattributes", "*.vault filter=vault\n");
    world.sh(
        &world.clone,
        "git config filter.vault.clean ~/only-on-the-host",
    );
    world.dispatch_obedient(1);
    world
        .attempt_inside(1, "echo plain > new.vault; git add new.vault")
        .exits(128)
        .says("clean filter 'vault' failed");
}
