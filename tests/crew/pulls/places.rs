//! A pull request opens where, and as, the user would open it.

use serde_json::json;

use super::WORK;
use crate::delivery::{start_token_server, with_github};
use crate::world::{World, write};

fn sign_in_to_enterprise(world: &World) {
    let login = "git.corp.example:\n  oauth_token: ghp_enterprise0123456789\n";
    write(world.home.join(".config/gh/hosts.yml"), login);
}

fn deliver(world: &World) -> String {
    world.ask_agent(1, &format!("{WORK}; crew finish"))
}

#[test]
fn it_opens_on_the_remotes_own_host_whatever_other_remotes_there_are() {
    for (url, api) in [
        ("git@github.com:acme/api.git", "api.github.com"),
        ("work:acme/api.git", "api.github.com"),
        ("git@git.corp.example:acme/api.git", "git.corp.example"),
    ] {
        let (mut world, github) = with_github();
        github.use_ssh(&mut world, url);
        sign_in_to_enterprise(&world);
        world.sh(
            &world.clone,
            "git remote add upstream git@github.com:other/api.git",
        );
        deliver(&world);
        github.comment(1, "comments", "maintainer", "Rename it");
        world.crew("run");

        assert_eq!(github.changes(1), "main: HRD-1.txt");
        let forge = github.lock();
        assert!(forge.asked.iter().all(|asked| asked.host == api), "{url}");
        assert!(
            forge
                .asked
                .iter()
                .any(|asked| asked.name.contains("repos/acme/api/collaborators"))
        );
    }
}

#[test]
fn the_app_is_who_pushes_and_opens_on_every_kind_of_host() {
    for (url, host) in [
        ("work:acme/api.git", "github.com"),
        ("git@git.corp.example:acme/api.git", "git.corp.example"),
    ] {
        let (mut world, github) = with_github();
        github.use_ssh(&mut world, url);
        sign_in_to_enterprise(&world);
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let server = start_token_server(&runtime);
        world.set_env("GROUNDCREW_GITHUB_API_URL", server.uri());
        world.sh(&world.home, "openssl genrsa -out app.pem 2048 2> /dev/null");
        world.config["github"]["app"] = json!({"id": 12, "privateKey": {"file": "~/app.pem"}});

        // This takes the place of git's own https, and serves the remote to whoever has a token.
        let remote = world.remote("acme/api");
        world.install(
            "git-remote-https",
            &format!(
                "#!/bin/sh\necho \"$2\" > ~/pushed-to; echo url=$2 | git credential fill | grep -q password=ghs_ || exit 1
                 read -r _; printf 'connect\\n\\n'; read -r _; echo; exec git receive-pack {}",
                remote.display()
            ),
        );
        world.set_env("GIT_EXEC_PATH", world.bin.clone());
        deliver(&world);

        assert_eq!(
            world.sh(&world.home, "cat pushed-to"),
            format!("https://{host}/acme/api.git")
        );
        assert!(github.was_only_asked_with("ghs_minted"));
    }
}

#[test]
fn from_a_fork_the_branch_goes_to_the_fork_and_the_base_is_the_upstreams() {
    for remotes in [
        "git remote add mine git@github.com:me/api.git; git config remote.pushDefault mine",
        "git remote rename origin upstream; git remote add origin git@github.com:me/api.git
         git config remote.upstream.gh-resolved base",
    ] {
        let (mut world, github) = with_github();
        github.use_ssh(&mut world, "git@github.com:acme/api.git");
        let fork = world.remote("me/api");
        world.sh(
            &world.clone,
            &format!(
                "git clone -q --bare . {0}; git commit -qm Mine --allow-empty; git push -q {0} main; {remotes}",
                fork.display()
            ),
        );
        world
            .crew("doctor")
            .says("pull requests open in github.com/acme/api, from me's fork");
        deliver(&world);

        let branch = world.branch(1);
        assert_eq!(github.pull(1)["from"], format!("me:{branch}"));
        assert_eq!(
            world.sh(&fork, &format!("git log --format=%s {branch} | xargs")),
            "Work Start"
        );
        assert_eq!(
            world.on_remote("git branch --format='%(refname:short)'"),
            "main"
        );

        github.comment(1, "comments", "maintainer", "Rename it");
        github.fail_check(1);
        world.crew("run");
        assert_eq!(world.view(1)["checks"], "failing");
        world.crew("cleanup HRD-1");
    }
}

#[test]
fn commits_are_signed_on_the_host_once_and_a_locked_key_needs_a_person() {
    let (world, github) = with_github();
    world.sh(
        &world.clone,
        "git config gpg.format ssh; git config user.signingkey ~/key; git config commit.gpgsign true
         git config gpg.ssh.allowedSignersFile ~/signers",
    );
    world.dispatch_obedient(1);
    world
        .attempt_inside(1, &format!("{WORK}; {WORK}; crew finish"))
        .exits(1)
        .says("cannot sign");
    assert_eq!(world.view(1)["nextStep"], "crew finish hrd-1");

    world.sh(
        &world.home,
        "ssh-keygen -q -t ed25519 -N '' -f key; echo \"dev@example.com $(cat key.pub)\" > signers",
    );
    world.crew("finish HRD-1");
    let first = world.tell(
        1,
        "test ! -e ~/key; git status --porcelain; git rev-parse HEAD",
    );
    world.as_a_colleague("touch moved.txt; git add -A; git commit -qm Moved; git push -q");
    world.tell(
        1,
        &format!("{WORK}; crew finish; git merge-base --is-ancestor {first} HEAD"),
    );

    let signatures = format!(
        "git log --format=%G? origin/main..origin/{} | xargs",
        world.branch(1)
    );
    assert_eq!(world.sh(&world.clone, &signatures), "G G G G");
    assert_eq!(github.changes(1), "main: HRD-1.txt");
}

#[test]
fn the_template_is_found_wherever_github_looks_for_it() {
    for path in [
        ".github/pull_request_template.md",
        "PULL_REQUEST_TEMPLATE.txt",
        "docs/PULL_REQUEST_TEMPLATE/feature.md",
    ] {
        let (world, github) = with_github();
        world.land(path, "## Rollback plan\n");
        deliver(&world);
        assert!(
            world
                .launched(1, 1)
                .prompt
                .contains("<template>\n## Rollback plan"),
            "{path}"
        );
        assert!(
            github.body(1).starts_with("- Work\n\n## Rollback plan"),
            "{path}"
        );
    }
}

#[test]
fn doctor_tries_ghs_version_its_login_and_its_permissions() {
    let (mut world, github) = with_github();
    github.use_ssh(&mut world, "git@github.com:acme/api.git");
    world.crew("doctor").says("[ok] GitHub for acme/api");

    github.lock().hides_checks = true;
    world.crew("doctor").says("let the token read Checks");
    github.lock().is_read_only = true;
    world.attempt("doctor").exits(1).says("you may not push");
    world.env.remove("GH_TOKEN");
    world.attempt("doctor").exits(1).says("gh auth login");
    world.install(
        "gh",
        "#!/bin/sh\necho 'gh version 2.4.0+dfsg1 (2022-03-23)'",
    );
    world
        .attempt("doctor")
        .exits(1)
        .says("crew needs 2.18 or later");
}

#[test]
fn a_host_that_gh_does_not_know_is_sent_no_token() {
    let (mut world, github) = with_github();
    github.use_ssh(&mut world, "git@gitlab.example:acme/api.git");
    world.set_env("GH_ENTERPRISE_TOKEN", "ghp_enterprise0123456789");
    world.dispatch_obedient(1);
    world
        .attempt_inside(1, &format!("{WORK}; crew finish"))
        .exits(1)
        .says("has no pull request yet");
    world.crew("doctor");
    assert!(github.lock().asked.is_empty());
}
