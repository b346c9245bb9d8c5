//! What an agent signs in with. `real_agents` has the real CLIs renew a login.

use std::fs;

use serde_json::json;

use super::server::{RecordingServer, response};
use crate::world::{AGENT, World, eventually, write};

const READ_COPY: &str = "cat ~/.claude/.credentials.json";

/// A world whose `claude` is the scripted agent, and which runs `on_the_host` in order to renew.
pub fn with_claude(on_the_host: &str) -> World {
    let mut world = World::sandboxed();
    let renewal =
        format!("#!/bin/bash\nif [ \"${{!#}}\" = /usage ]; then {on_the_host}; exit; fi\n");
    world.install("claude", &AGENT.replace("#!/bin/bash\n", &renewal));
    world.config["models"]["definitions"]["claude"]["cmd"] = "claude".into();
    world
}

fn login(access: &str, refresh: &str, expires_at: u64) -> String {
    json!({"claudeAiOauth": {"accessToken": access, "refreshToken": refresh, "expiresAt": expires_at}}).to_string()
}

const LATER: u64 = 4_000_000_000_000;

#[test]
fn a_copy_has_no_refresh_token_follows_the_users_login_and_never_changes_it() {
    let world = with_claude("false");
    let file = world.home.join(".claude/.credentials.json");
    let users = login("first", "refresh-marker", LATER).replace(
        "{\"claude",
        "{\"mcpOAuth\":{\"a\":\"private-marker\"},\"claude",
    );
    write(&file, &users);
    world.dispatch_obedient(1);
    assert_eq!(world.tell(1, READ_COPY), login("first", "", LATER));

    world.tell(
        1,
        &format!(
            "echo '{}' > ~/.claude/.credentials.json",
            login("dead", "dead", LATER + 1)
        ),
    );
    eventually("the copy to be mended", || {
        world.tell(1, READ_COPY).contains("first")
    });
    assert_eq!(fs::read_to_string(&file).unwrap(), users);

    write(&file, login("second-access", "refresh-marker", LATER));
    eventually("the user's own renewal", || {
        world.tell(1, READ_COPY).contains("second")
    });
    world.crew("interrupt HRD-1");
    assert_eq!(
        world.files_holding("second-access"),
        [file.to_str().unwrap()]
    );
}

#[test]
fn a_renewal_outlives_the_run_that_began_it_and_no_other_repeats_it() {
    let renewed = login("renewed", "next", LATER);
    let world = with_claude(&format!(
        "echo >> ~/renewals; until [ -e ~/answered ]; do sleep 0.05; done; echo '{renewed}' > ~/.claude/.credentials.json"
    ));
    let file = world.home.join(".claude/.credentials.json");
    write(&file, login("old", "once", LATER));
    world.dispatch_obedient(1);
    write(&file, login("old", "once", 1));
    eventually("the renewal", || world.home.join("renewals").exists());

    world.dispatch_obedient(2);
    world.crew("interrupt HRD-1");
    write(world.home.join("answered"), "");
    eventually("the new token", || {
        world.tell(2, READ_COPY).contains("renewed")
    });
    assert_eq!(
        fs::read_to_string(world.home.join("renewals")).unwrap(),
        "\n"
    );
}

#[test]
fn a_login_that_cannot_be_renewed_is_named_with_its_fix() {
    let world = with_claude("false");
    write(
        world.home.join(".claude/.credentials.json"),
        login("old", "revoked", 1),
    );
    world.dispatch(1);
    world
        .crew("logs --level warn")
        .says("run `claude auth login`");
}

#[test]
fn a_rejected_key_is_not_used_unless_the_models_own_env_has_it() {
    const KEY: &str = "sk-ant-api03-made-up-0123456789abcdefghij";
    let mut world = with_claude("false");
    write(
        world.home.join(".claude.json"),
        json!({"customApiKeyResponses": {"rejected": [KEY[KEY.len() - 20..]]}}).to_string(),
    );
    world.set_env("ANTHROPIC_API_KEY", KEY);
    assert!(
        !world
            .ask_agent(1, "env; cat ~/.claude/.claude.json")
            .contains("abcdefghij")
    );

    world.config["models"]["definitions"]["claude"]["env"]["ANTHROPIC_API_KEY"] = KEY.into();
    assert_eq!(world.ask_agent(2, "echo $ANTHROPIC_API_KEY"), KEY);
}

#[test]
fn only_an_agent_on_bedrock_gets_aws_credentials_and_only_its_profiles() {
    let mut world = with_claude("false");
    world.set_env("AWS_PROFILE", "work");
    world.install("aws", r#"#!/bin/sh
        test "$*" != "configure get region" || exec echo eu-west-1
        test "$*" = "configure export-credentials --format process" && echo "{\"Version\": 1, \"AccessKeyId\": \"of-$AWS_PROFILE\"}""#);
    write(world.home.join(".aws/credentials"), "private-marker");
    assert_eq!(
        world.ask_agent(1, "env | grep AWS_ || ls ~/.aws 2> /dev/null || true"),
        ""
    );

    write(
        world.home.join(".claude/settings.json"),
        r#"{"env": {"CLAUDE_CODE_USE_BEDROCK": "1"}}"#,
    );
    let seen = world.ask_agent(2, r#"echo $AWS_REGION; sh -c "$(sed -n 's/^credential_process = //p;T;q' $AWS_CONFIG_FILE)"; cat ~/.aws/*"#);
    assert!(
        seen.starts_with("eu-west-1")
            && seen.contains("of-work")
            && !seen.contains("private-marker"),
        "{seen}"
    );
}

#[test]
fn an_agent_on_vertex_gets_googles_default_login() {
    let mut world = with_claude("false");
    world.set_env("CLAUDE_CODE_USE_VERTEX", "1");
    world.set_env("ANTHROPIC_VERTEX_PROJECT_ID", "mine");
    let login = r#"{"type":"authorized_user"}"#;
    write(
        world
            .home
            .join(".config/gcloud/application_default_credentials.json"),
        login,
    );
    let seen = world.ask_agent(
        1,
        "echo $ANTHROPIC_VERTEX_PROJECT_ID; cat $GOOGLE_APPLICATION_CREDENTIALS",
    );
    assert_eq!(seen, format!("mine\n{login}"));
}

#[test]
fn a_gateway_is_reached_whether_a_variable_or_the_settings_name_it() {
    let gateway = RecordingServer::start(|_| response(200, "the gateway"));
    let url = format!("http://{}", gateway.address);
    let mut world = with_claude("false");
    let ask =
        |world: &World, number| world.ask_agent(number, &format!("curl -s --noproxy '' {url}"));
    assert!(ask(&world, 1).contains("does not allow"));

    let settings = json!({"env": {"ANTHROPIC_BASE_URL": url, "HTTPS_PROXY": "http://me:private-marker@proxy.invalid"}});
    write(
        world.home.join(".claude/settings.json"),
        settings.to_string(),
    );
    assert_eq!(ask(&world, 2), "the gateway");
    assert_eq!(world.files_holding("private-marker").len(), 1);

    fs::remove_file(world.home.join(".claude/settings.json")).unwrap();
    world.set_env("ANTHROPIC_BASE_URL", &url);
    assert_eq!(ask(&world, 3), "the gateway");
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
