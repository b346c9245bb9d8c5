//! Private registries, and tools that are installed in a run.

use super::server::{RecordingServer, response};
use crate::world::{World, installed, write};

const ASK_NPM: &str = "npm view @acme/lib version --no-update-notifier --fetch-retries 0";

fn npm_registry(head: &str) -> String {
    if !head.contains("Bearer registry-marker") {
        return response(401, "{}");
    }
    response(
        200,
        r#"{"name": "@acme/lib", "dist-tags": {"latest": "1.2.3"}, "versions": {"1.2.3": {"version": "1.2.3"}}}"#,
    )
}

/// A world whose setup hook asks a private registry, to which the user's `.npmrc` gives `token`.
fn with_registry(token: &str) -> (World, RecordingServer) {
    let registry = RecordingServer::start(npm_registry);
    let mut world = World::sandboxed();
    let node_folder = installed("npm").parent().unwrap().display().to_string();
    world.set_env("PATH", format!("{}:{node_folder}", world.env["PATH"]));

    let address = &registry.address;
    write(
        world.home.join(".npmrc"),
        format!("@acme:registry=http://{address}/\n//{address}/:_authToken={token}\n"),
    );
    world.land(
        ".groundcrew/setup.sh",
        &format!("mkdir -p .agent; {ASK_NPM} > .agent/hook 2>&1"),
    );
    (world, registry)
}

fn only_the_hook_has_the_token(world: &World) {
    world.dispatch_obedient(1);
    assert_eq!(world.note(1, "hook"), "1.2.3");
    world.attempt_inside(1, ASK_NPM).exits(1).says("E401");
    world
        .attempt_inside(1, "env; cat ~/.npmrc")
        .never_says("registry-marker");
}

#[test]
fn the_hook_gets_the_users_own_token_when_they_say_so() {
    let (mut world, _registry) = with_registry("registry-marker");
    world.attempt("doctor").says("set setup.registryTokens");
    world.dispatch(2);
    assert!(world.note(2, "hook").contains("E401"));

    world.config["setup"]["registryTokens"] = true.into();
    only_the_hook_has_the_token(&world);
    assert_eq!(
        world.files_holding("registry-marker"),
        [world.home.join(".npmrc").to_str().unwrap()]
    );
}

#[test]
fn a_token_that_is_a_build_secret_reaches_the_hook_from_any_source() {
    let (mut world, _registry) = with_registry("${NPM_TOKEN}");
    world.config["setup"]["secrets"]["NPM_TOKEN"]["command"] =
        "echo registry-$(echo marker)".into();
    only_the_hook_has_the_token(&world);
}

#[test]
fn settings_follow_the_users_until_the_run_changes_its_own() {
    let world = World::sandboxed();
    let resume = |nth, users: &str| {
        write(world.home.join(".npmrc"), users);
        world.crew("interrupt HRD-1");
        world.crew("resume HRD-1");
        world.launched(1, nth);
        world.tell(1, "cat ~/.npmrc")
    };
    write(world.home.join(".npmrc"), "fund=true");
    world.dispatch_obedient(1);
    assert_eq!(resume(2, "fund=false"), "fund=false");

    world.tell(1, "echo audit=false > ~/.npmrc");
    assert_eq!(resume(3, "fund=true"), "audit=false");
}

#[test]
fn the_bases_registry_is_allowed_and_one_that_the_agent_names_is_not() {
    let world = World::sandboxed();
    world.land(
        ".npmrc",
        "registry=http://base.invalid/\n//base.invalid/:_authToken=${CI_TOKEN}",
    );
    world.dispatch_obedient(1);
    world.tell(
        1,
        "echo registry=http://agent.invalid/ > .npmrc; git commit -qam Registry",
    );
    world.crew("interrupt HRD-1");
    world.crew("resume HRD-1");

    assert_eq!(world.launched(1, 2).env["CI_TOKEN"], "");
    assert!(
        world
            .tell(1, "curl -s http://base.invalid/")
            .contains("cannot look up")
    );
    assert!(
        world
            .tell(1, "curl -s http://agent.invalid/")
            .contains("does not allow")
    );
}

#[test]
fn a_tool_is_installed_beside_the_users_which_cannot_be_changed() {
    let folders = [
        ".local/bin",
        ".cargo/bin",
        ".local/share/pnpm",
        ".nvm/versions/node/v24/bin",
    ];
    let mut world = World::sandboxed();
    for folder in folders {
        world.sh(&world.home, &format!("mkdir -p {folder}; cd {folder}; echo 'echo users' > old; chmod +x old; ln -s old linked"));
        world.set_env(
            "PATH",
            format!(
                "{}:{}",
                world.env["PATH"],
                world.home.join(folder).display()
            ),
        );
    }
    world.sh(&world.home, "mkdir -p .local/share/pnpm/store/v10 .local/share/uv/tools/ruff .nvm/versions/node/v24/lib/node_modules/npm");
    let before = world.sh(
        &world.home,
        "find .local/bin .local/share .cargo .nvm | sort",
    );
    world.dispatch_obedient(1);

    for folder in folders {
        world.tell(1, &format!("cd ~/{folder}; echo 'echo mine' > new; chmod +x new; ! echo > old && ! echo > linked"));
    }
    world.tell(1, "cd; mkdir -p .local/share/pnpm/store/v10/files .local/share/uv/tools/new .nvm/versions/node/v24/lib/node_modules/new");
    world.crew("interrupt HRD-1");
    world.crew("resume HRD-1");
    world.launched(1, 2);
    assert_eq!(world.tell(1, "new; old; linked"), "mine\nusers\nusers");
    assert_eq!(
        world.sh(
            &world.home,
            "find .local/bin .local/share .cargo .nvm | sort"
        ),
        before
    );
}
