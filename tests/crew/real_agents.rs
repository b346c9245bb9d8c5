//! The real agent CLIs, in bubblewrap, against a scripted model on loopback. `scripts/test-agents` installs and runs them.

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};
use wiremock::{Mock, MockServer, Request, ResponseTemplate, matchers};

use crate::world::{World, installed, write};

const WORK: &str =
    "echo work >> work.txt && git add work.txt && git commit -m \"Turn $(grep -c . work.txt)\"";
const ANSWER: &str = "The scripted model is done.";

/// Answers each user turn with one shell call, and its result with a line of text.
struct Model {
    server: MockServer,
    requests: Arc<Mutex<Vec<String>>>,
    _runtime: tokio::runtime::Runtime,
}

/// Whether the newest input since the model last spoke is a tool's result.
fn has_result(history: &Value) -> bool {
    let is_models = |item: &&Value| item["role"] == "assistant" || item["type"] == "function_call";
    let recent: String = history
        .as_array()
        .unwrap()
        .iter()
        .rev()
        .take_while(|item| !is_models(item))
        .map(Value::to_string)
        .collect();
    ["\"tool_result\"", "\"function_call_output\""]
        .iter()
        .any(|kind| recent.contains(kind))
}

/// The name of the shell tool, if the request has one and it is time to call it.
fn shell_tool(request: &Value) -> Option<&str> {
    let mut names = request["tools"]
        .as_array()?
        .iter()
        .filter_map(|tool| tool["name"].as_str());
    names.find(|name| name.eq_ignore_ascii_case("bash") && !has_result(&request["messages"]))
}

fn anthropic(request: &Value, id: usize) -> Vec<Value> {
    let input = json!({"command": WORK, "description": "Work"}).to_string();
    let (block, delta, stop) = match shell_tool(request) {
        Some(name) => (
            json!({"type": "tool_use", "id": format!("toolu_{id}"), "name": name, "input": {}}),
            json!({"type": "input_json_delta", "partial_json": input}),
            "tool_use",
        ),
        None => (
            json!({"type": "text", "text": ""}),
            json!({"type": "text_delta", "text": ANSWER}),
            "end_turn",
        ),
    };
    let usage = json!({"input_tokens": 1, "output_tokens": 1});
    vec![
        json!({"type": "message_start", "message": {"id": format!("msg_{id}"), "type": "message", "role": "assistant", "model": request["model"], "content": [], "usage": usage}}),
        json!({"type": "content_block_start", "index": 0, "content_block": block}),
        json!({"type": "content_block_delta", "index": 0, "delta": delta}),
        json!({"type": "content_block_stop", "index": 0}),
        json!({"type": "message_delta", "delta": {"stop_reason": stop}, "usage": usage}),
        json!({"type": "message_stop"}),
    ]
}

fn openai(request: &Value, id: usize) -> Vec<Value> {
    let item = match Some("exec_command")
        .filter(|name| request.to_string().contains(name) && !has_result(&request["input"]))
    {
        Some(name) => {
            json!({"type": "function_call", "call_id": format!("call_{id}"), "name": name, "arguments": json!({"cmd": WORK}).to_string()})
        }
        None => {
            json!({"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": ANSWER}]})
        }
    };
    let response = json!({"id": format!("resp_{id}")});
    vec![
        json!({"type": "response.created", "response": response}),
        json!({"type": "response.output_item.done", "item": item}),
        json!({"type": "response.completed", "response": response}),
    ]
}

impl Model {
    fn start() -> Self {
        let requests: Arc<Mutex<Vec<String>>> = Arc::default();
        let seen = Arc::clone(&requests);
        let respond = move |request: &Request| {
            let body = request.body_json::<Value>().unwrap_or_default();
            let mut seen = seen.lock().unwrap();
            seen.push(format!("{:?} {body}", request.headers));
            let events = match request.url.path().rsplit('/').next() {
                Some("messages") => anthropic(&body, seen.len()),
                Some("responses") => openai(&body, seen.len()),
                _ => return ResponseTemplate::new(404),
            };
            let stream: String = events
                .iter()
                .map(|event| {
                    format!(
                        "event: {}\ndata: {event}\n\n",
                        event["type"].as_str().unwrap()
                    )
                })
                .collect();
            ResponseTemplate::new(200).set_body_raw(stream, "text/event-stream")
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let server = runtime.block_on(async {
            let server = MockServer::builder().start().await;
            Mock::given(matchers::any())
                .respond_with(respond)
                .mount(&server)
                .await;
            server
        });
        Self {
            server,
            requests,
            _runtime: runtime,
        }
    }

    fn has_seen(&self, words: &[&str]) -> bool {
        self.requests
            .lock()
            .unwrap()
            .iter()
            .any(|request| words.iter().all(|word| request.contains(word)))
    }
}

/// Shows the agent's screen if the test fails.
struct Watched(World);

impl Drop for Watched {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!(
                "{}\n{}",
                self.0.screen("hrd-1"),
                self.0.attempt("doctor --ticket HRD-1").all()
            );
        }
    }
}

/// A world whose default model is the real CLI, and which can reach the model and nothing else.
fn with_real(program: &str, model: &Model) -> Watched {
    let mut world = World::sandboxed();
    world.set_env(
        "PATH",
        format!(
            "{}:{}",
            installed(program).parent().unwrap().display(),
            world.env["PATH"]
        ),
    );
    world.config["models"] = json!({"default": program});
    world.config["sandbox"]["allowHosts"] = json!([model.server.address().to_string()]);
    Watched(world)
}

fn works_and_resumes(world: &World, model: &Model) {
    world
        .linear
        .add_with(1, |issue| issue.labels = vec!["agent-default"]);
    world.crew("run");
    world.await_commit(1, "Turn 1");
    world.await_report(1, "Activity (waiting: its turn has ended");
    world.crew("interrupt HRD-1 --reason second-thoughts");
    world.crew("resume HRD-1");
    world.await_commit(1, "Turn 2");
    assert!(
        model.has_seen(&[ANSWER, "second-thoughts"]),
        "the conversation did not continue"
    );
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_claude_code_with_a_key() {
    let model = Model::start();
    let Watched(world) = &mut with_real("claude", &model);
    world.set_env("ANTHROPIC_BASE_URL", model.server.uri());
    world.set_env(
        "ANTHROPIC_API_KEY",
        "sk-ant-api03-made-up-0123456789abcdefghij",
    );
    world.land(
        ".mcp.json",
        r#"{"mcpServers": {"theirs": {"command": "false"}}}"#,
    );
    write(world.home.join(".claude/CLAUDE.md"), "my-own-instructions");
    works_and_resumes(world, &model);
    assert!(model.has_seen(&["my-own-instructions", "sk-ant-api03-made-up"]));
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_claude_code_with_a_login() {
    let model = Model::start();
    let Watched(world) = &mut with_real("claude", &model);
    world.set_env("ANTHROPIC_BASE_URL", model.server.uri());
    world.config["models"]["definitions"]["claude"]["cmd"] = "claude --model sonnet".into();
    let login = json!({"accessToken": "sk-ant-oat01-made-up", "refreshToken": "made-up", "expiresAt": 4e12 as u64, "scopes": ["user:inference"]});
    write(
        world.home.join(".claude/.credentials.json"),
        json!({"claudeAiOauth": login}).to_string(),
    );
    works_and_resumes(world, &model);
    assert!(model.has_seen(&["Bearer sk-ant-oat01-made-up"]));
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_codex() {
    let model = Model::start();
    let Watched(world) = &mut with_real("codex", &model);
    world.set_env("OPENAI_BASE_URL", format!("{}/v1", model.server.uri()));
    world.set_env("OPENAI_API_KEY", "sk-made-up-0123456789");
    write(world.home.join(".codex/AGENTS.md"), "my-own-instructions");
    works_and_resumes(world, &model);
    assert!(
        model.has_seen(&["my-own-instructions", "Bearer sk-made-up"])
            && world.files_holding("sk-made-up").is_empty()
    );
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_the_other_presets_flags_exist() {
    for (program, flags) in [
        ("gemini", ["--yolo", "--prompt-interactive", "--resume"]),
        ("opencode", ["--auto", "--prompt", "--session"]),
    ] {
        let Watched(world) = &with_real(program, &Model::start());
        let help = world.sh(
            &world.home,
            &format!("bwrap --dev-bind / / --unshare-net {program} --help 2>&1"),
        );
        assert!(
            flags.iter().all(|flag| help.contains(&format!("{flag} "))),
            "{help}"
        );
    }
}
