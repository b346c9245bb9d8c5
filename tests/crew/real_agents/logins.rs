//! Several agents live on one login whose refresh token works once.

use std::path::Path;

use serde_json::{Value, json};

use super::model::Model;
use super::token_server::{self, access_token, refresh_token};
use super::{Watched, with_real};
use crate::world::{World, eventually, write};

const RUNS: [u32; 3] = [1, 2, 3];

/// `run_out` makes a login look as it does hours later. The login starts out so.
fn agents_share_a_login(
    world: &mut World,
    model: &Model,
    file: &Path,
    mut login: Value,
    run_out: fn(&mut Value),
) {
    let tokens = token_server::serve(world, model);
    let renewals = || {
        let tokens = tokens.lock().unwrap();
        (tokens.generation, tokens.refusals)
    };
    run_out(&mut login);
    write(file, login.to_string());

    for number in RUNS {
        world
            .linear
            .add_with(number, |issue| issue.labels = vec!["agent-default"]);
    }
    world.crew("run");
    for number in RUNS {
        world.await_commit(number, "Turn 1");
        world.await_report(number, "Activity (waiting: its turn has ended");
    }
    assert_eq!(renewals(), (1, 0));

    let mut login = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
    run_out(&mut login);
    write(file, login.to_string());
    eventually("the second renewal to reach every run", || {
        let valid = model.valid_token.lock().unwrap().clone().unwrap();
        renewals().0 == 2 && world.files_holding(&valid).len() > RUNS.len()
    });
    for number in RUNS {
        world.crew(&format!("send HRD-{number} again"));
        world.await_commit(number, "Turn 2");
    }

    assert_eq!(renewals(), (2, 0));
    assert_eq!(
        world.files_holding(&refresh_token(2)),
        [file.to_str().unwrap()]
    );
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_claude_code_shares_a_rotating_login() {
    let model = Model::start();
    let Watched(world) = &mut with_real("claude");
    world.set_env("ANTHROPIC_BASE_URL", model.server.uri());

    let file = world.home.join(".claude/.credentials.json");
    let login = json!({"accessToken": access_token(0, 0), "refreshToken": refresh_token(0), "scopes": ["user:inference", "user:profile"]});
    agents_share_a_login(
        world,
        &model,
        &file,
        json!({"claudeAiOauth": login}),
        |login| {
            login["claudeAiOauth"]["expiresAt"] = chrono::Utc::now().timestamp_millis().into();
        },
    );
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_codex_shares_a_rotating_login() {
    let model = Model::start();
    let Watched(world) = &mut with_real("codex");
    let provider = format!(
        "name = 'mine'\nbase_url = '{}/v1'\nwire_api = 'responses'\nrequires_openai_auth = true",
        model.server.uri()
    );
    write(
        world.home.join(".codex/config.toml"),
        format!("model_provider = 'mine'\n[model_providers.mine]\n{provider}"),
    );

    let file = world.home.join(".codex/auth.json");
    let tokens = json!({"id_token": access_token(0, 0), "refresh_token": refresh_token(0), "account_id": "account"});
    let login =
        json!({"auth_mode": "chatgpt", "tokens": tokens, "last_refresh": chrono::Utc::now()});
    agents_share_a_login(world, &model, &file, login, |login| {
        login["tokens"]["access_token"] =
            access_token(0, chrono::Utc::now().timestamp() + 600).into();
    });
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_claude_code_does_not_use_a_key_that_the_user_rejected() {
    let model = Model::start();
    let Watched(world) = &mut with_real("claude");
    model.serve_claude(world);
    let key = &world.env["ANTHROPIC_API_KEY"];
    let state = json!({"customApiKeyResponses": {"rejected": [key[key.len() - 20..]]}});
    write(world.home.join(".claude.json"), state.to_string());
    let login = json!({"accessToken": "sk-ant-oat01-made-up", "expiresAt": 4e12 as u64, "scopes": ["user:inference"]});
    write(
        world.home.join(".claude/.credentials.json"),
        json!({"claudeAiOauth": login}).to_string(),
    );

    world.linear.add(1);
    world.crew("run");
    world.await_commit(1, "Turn 1");
    assert!(model.has_seen(&["Bearer sk-ant-oat01-made-up"]) && !model.has_seen(&[key]));
}
