//! `crew mcp`, through the official SDK's client: on the host, in a sandbox, and as the relay to a
//! host server.

use std::process::Stdio;

use rmcp::ServiceExt;
use rmcp::model::CallToolRequestParams;
use rmcp::service::{RoleClient, RunningService};
use serde_json::{Value, json};

use crate::world::World;

struct Client {
    service: RunningService<RoleClient, ()>,
    _child: tokio::process::Child,
    runtime: tokio::runtime::Runtime,
}

impl Client {
    fn start(world: &World, arguments: &[&str]) -> Self {
        world.save_config();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let (service, _child) = runtime.block_on(async {
            let mut command = tokio::process::Command::from(world.command(&world.program));
            let mut child = command
                .args(arguments)
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .kill_on_drop(true)
                .spawn()
                .unwrap();
            (
                ().serve((child.stdout.take().unwrap(), child.stdin.take().unwrap()))
                    .await
                    .unwrap(),
                child,
            )
        });
        Self {
            service,
            _child,
            runtime,
        }
    }

    fn tools(&self) -> String {
        let tools = self
            .runtime
            .block_on(self.service.list_all_tools())
            .unwrap();
        tools
            .iter()
            .map(|tool| &*tool.name)
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn call(&self, name: &'static str, arguments: Value) -> Result<String, String> {
        let request =
            CallToolRequestParams::new(name).with_arguments(arguments.as_object().unwrap().clone());
        let result = self
            .runtime
            .block_on(self.service.call_tool(request))
            .map_err(|error| error.to_string())?;
        let text = json!(result)["content"][0]["text"]
            .as_str()
            .unwrap()
            .to_owned();
        if result.is_error == Some(true) {
            Err(text)
        } else {
            Ok(text)
        }
    }
}

#[test]
fn on_the_host_a_client_sees_and_steers_the_crew() {
    let world = World::new();
    world.commit(&world.dispatch(1), "work.txt", "a new line\n");
    let client = Client::start(&world, &["mcp"]);
    let first = || json!({"ticket": "hrd-1"});
    assert_eq!(
        client.tools(),
        "status doctor new interrupt resume send diff"
    );
    assert!(
        client
            .call("status", json!({}))
            .unwrap()
            .contains(r#""ticket":"HRD-1""#)
    );
    assert!(
        client
            .call("diff", first())
            .unwrap()
            .contains("+a new line")
    );
    client.call("interrupt", first()).unwrap();
    assert!(
        client
            .call("doctor", first())
            .unwrap()
            .contains("interrupted")
    );
    assert!(
        client
            .call("send", json!({"ticket": "HRD-1", "text": "hi"}))
            .unwrap_err()
            .contains("crew resume")
    );
    client.call("resume", first()).unwrap();
    world.launched(1, 2);
    assert!(
        client
            .call("resume", json!({"tickets": 1}))
            .unwrap_err()
            .contains("tickets")
    );
    assert_eq!(
        client.call("new", json!({"text": "Tidy up"})).unwrap(),
        "LOCAL-1 is running"
    );
}

#[test]
fn in_a_sandbox_a_client_has_only_its_own_run() {
    let world = World::sandboxed();
    world.dispatch(1);
    let client = Client::start(&world, &["exec", "HRD-1", "--", "crew", "mcp"]);
    assert_eq!(client.tools(), "finish sync claim comment ask ticket diff");
    assert!(client.call("ticket", json!({})).unwrap().contains("HRD-1"));
    client.call("claim", json!({"paths": ["src/**"]})).unwrap();
    assert_eq!(
        world.crew("status --json").json()["runs"][0]["claims"],
        json!(["src/**"])
    );
    assert!(
        client
            .call("interrupt", json!({"ticket": "HRD-1"}))
            .is_err()
    );
}

#[test]
fn a_host_server_is_relayed_and_its_token_stays_outside() {
    let mut world = World::sandboxed();
    world.set_env("NOTES_TOKEN", "token-of-the-notes");
    let script = "while read -r line; do echo \"$line ${#TOKEN}\"; done";
    let env = json!({"TOKEN": {"env": "NOTES_TOKEN"}});
    world.config["mcp"]["servers"] = json!({
        "notes": {"command": "sh", "args": ["-c", script], "env": env, "host": true},
        "inner": {"command": "echo", "args": ["it ran"]},
    });
    let said = world.ask_agent(
        1,
        "echo ping | crew mcp relay notes; crew mcp relay inner < /dev/null || true; env",
    );
    assert!(
        said.starts_with("ping 18")
            && !said.contains("token-of-the-notes")
            && !said.contains("it ran"),
        "{said}"
    );
}

#[test]
fn each_client_gets_an_entry_in_its_own_format() {
    let world = World::new();
    for client in ["claude", "cursor", "windsurf", "gemini"] {
        assert_eq!(
            world.crew(&format!("mcp config {client}")).json()["mcpServers"]["crew"]["args"],
            json!(["mcp"])
        );
    }
    let codex: Value = toml::from_str(&world.crew("mcp config codex").stdout).unwrap();
    assert_eq!(
        codex["mcp_servers"]["crew"]["command"],
        json!(world.program)
    );
}
