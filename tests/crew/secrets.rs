//! Secrets from a variable, a file, a command or 1Password.

use serde_json::json;

use crate::world::linear::API_KEY;
use crate::world::{World, write};

const OP: &str = "#!/bin/sh\ntest \"$1 $2\" = 'read --no-newline' || exit 64\necho >> ~/op-calls; printf %s \"$(cat ~/vault/${3##*/})\"\n";

#[test]
fn the_linear_key_comes_from_any_source_and_goes_no_further() {
    for source in [
        json!({"env": "MY_KEY"}),
        json!({"file": "~/vault/key"}),
        json!({"command": "cat ~/vault/key"}),
        json!("op://work/linear/key"),
    ] {
        let mut world = World::new();
        world.env.remove("GROUNDCREW_LINEAR_API_KEY");
        world.install("op", OP);
        write(world.home.join("vault/key"), format!("{API_KEY}\n"));
        if source["env"].is_string() {
            world.set_env("MY_KEY", API_KEY);
        }
        world.config["linear"]["apiKey"] = source;
        world.dispatch(1);
        assert!(
            !world
                .launched(1, 1)
                .env
                .values()
                .any(|value| value.contains(API_KEY))
        );
        assert_eq!(world.files_holding(API_KEY).len(), 1);
    }
}

#[test]
fn build_and_model_secrets_are_fetched_once_and_masked_everywhere() {
    crate::supervisor::on_each_runner(|mut world| {
        world.install("op", OP);
        write(world.home.join("vault/build"), "build-s3cret");
        write(world.home.join("vault/model"), "model-s3cret");
        world.config["setup"]["secrets"] = json!({"PIP_TOKEN": {"file": "~/vault/build"}});
        world.config["models"]["definitions"]["claude"]["env"] =
            json!({"PASS": "op://v/i/model", "MODE": "quick"});
        world.land(
            ".groundcrew/setup.sh",
            "mkdir .agent; echo \"[$PIP_TOKEN][$PASS]\" | tee .agent/setup",
        );
        world.agent_does("echo \"$MODE $PASS\"; exit 1");
        world.linear.add(2);
        world.dispatch(1);
        assert_eq!(
            (
                world.note(1, "setup").as_str(),
                world.launched(1, 1).env["PASS"].as_str()
            ),
            ("[build-s3cret][]", "model-s3cret")
        );
        world.await_report(1, "quick [redacted]");
        assert_eq!(
            (
                world.files_holding("s3cret").len(),
                world.sh(&world.home, "grep -c '' op-calls").as_str()
            ),
            (2, "1")
        );
    });
}

#[test]
fn a_secret_that_cannot_be_fetched_names_its_key_and_not_its_value() {
    let mut world = World::new();
    world.config["models"]["definitions"]["claude"]["env"] =
        json!({"PASS": {"command": "echo model-s3cret; exit 3"}});
    world.linear.add(1);
    for command in ["doctor", "run"] {
        world
            .attempt(command)
            .exits(1)
            .says("models.definitions.claude.env.PASS")
            .never_says("s3cret");
    }
}
