//! A scripted model on loopback, which speaks Anthropic's and OpenAI's protocols.

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};
use wiremock::{Mock, MockServer, Request, ResponseTemplate, matchers};

use crate::world::World;

const WORK: &str =
    "echo work >> work.txt && git add work.txt && git commit -m \"Turn $(grep -c . work.txt)\"";
pub const ANSWER: &str = "The scripted model is done.";

/// How the model begins a turn.
#[derive(Clone, Copy, PartialEq)]
pub enum Reply {
    Shell(&'static str),
    /// A call that makes the CLI open a dialog.
    Dialog,
    ApiError,
}

/// Answers each user turn with one call of a tool, and its result with a line of text.
pub struct Model {
    pub server: MockServer,
    reply: Arc<Mutex<Reply>>,
    requests: Arc<Mutex<Vec<String>>>,
    /// Once this is set, a request with any other bearer token is refused.
    pub valid_token: Arc<Mutex<Option<String>>>,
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
    // A dismissed dialog has a result too, and the nudge after it begins a new turn.
    let results = ["\"tool_result\"", "\"function_call_output\""];
    results.iter().any(|kind| recent.contains(kind)) && !recent.contains("crew finish")
}

/// The name of the shell tool, if the request has one and it is time to call it.
fn shell_tool(request: &Value) -> Option<&str> {
    let mut names = request["tools"]
        .as_array()?
        .iter()
        .filter_map(|tool| tool["name"].as_str());
    names.find(|name| name.eq_ignore_ascii_case("bash") && !has_result(&request["messages"]))
}

fn anthropic(request: &Value, id: usize, reply: Reply) -> Vec<Value> {
    let options = ["Euros", "Dollars"].map(|label| json!({"label": label, "description": label}));
    let question = json!({"question": "Which?", "header": "Currency", "multiSelect": false, "options": options});
    let call = shell_tool(request).map(|shell| match reply {
        Reply::Shell(command) => (shell, json!({"command": command, "description": "Work"})),
        _ => ("AskUserQuestion", json!({"questions": [question]})),
    });

    let (block, delta, stop) = match call {
        Some((name, input)) => (
            json!({"type": "tool_use", "id": format!("toolu_{id}"), "name": name, "input": {}}),
            json!({"type": "input_json_delta", "partial_json": input.to_string()}),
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

fn openai(request: &Value, id: usize, reply: Reply) -> Vec<Value> {
    let arguments = match reply {
        Reply::Shell(command) => json!({"cmd": command}),
        _ => {
            json!({"cmd": "touch approved", "sandbox_permissions": "require_escalated", "justification": "May I?"})
        }
    };
    let item = match Some("exec_command")
        .filter(|name| request.to_string().contains(name) && !has_result(&request["input"]))
    {
        Some(name) => {
            json!({"type": "function_call", "call_id": format!("call_{id}"), "name": name, "arguments": arguments.to_string()})
        }
        None => {
            json!({"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": ANSWER}]})
        }
    };
    let usage = json!({"input_tokens": 1, "output_tokens": 1, "total_tokens": 2});
    let response = json!({"id": format!("resp_{id}"), "usage": usage});
    vec![
        json!({"type": "response.created", "response": response}),
        json!({"type": "response.output_item.done", "item": item}),
        json!({"type": "response.completed", "response": response}),
    ]
}

fn answer(path: &str, request: &Value, id: usize, reply: Reply) -> ResponseTemplate {
    let error =
        json!({"type": "error", "error": {"type": "invalid_request_error", "message": "scripted"}});
    let events = match path.rsplit('/').next() {
        _ if reply == Reply::ApiError => return ResponseTemplate::new(400).set_body_json(error),
        Some("messages") => anthropic(request, id, reply),
        Some("responses") => openai(request, id, reply),
        _ => return ResponseTemplate::new(404),
    };

    let frame = |event: &Value| {
        format!(
            "event: {}\ndata: {event}\n\n",
            event["type"].as_str().unwrap()
        )
    };
    let stream: String = events.iter().map(frame).collect();
    ResponseTemplate::new(200).set_body_raw(stream, "text/event-stream")
}

impl Model {
    pub fn start() -> Self {
        let requests: Arc<Mutex<Vec<String>>> = Arc::default();
        let reply = Arc::new(Mutex::new(Reply::Shell(WORK)));
        let seen = Arc::clone(&requests);
        let next = Arc::clone(&reply);
        let valid_token: Arc<Mutex<Option<String>>> = Arc::default();
        let valid = Arc::clone(&valid_token);
        let respond = move |request: &Request| {
            if let Some(token) = &*valid.lock().unwrap()
                && request
                    .headers
                    .get("authorization")
                    .is_none_or(|given| *given != format!("Bearer {token}"))
            {
                let error = json!({"type": "error", "error": {"type": "authentication_error", "message": "expired"}});
                return ResponseTemplate::new(401).set_body_json(error);
            }
            let body = request.body_json::<Value>().unwrap_or_default();
            let mut seen = seen.lock().unwrap();
            seen.push(format!("{:?} {body}", request.headers));
            answer(request.url.path(), &body, seen.len(), *next.lock().unwrap())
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
            reply,
            requests,
            valid_token,
            _runtime: runtime,
        }
    }

    /// Points the world's Claude Code at this model, with a key.
    pub fn serve_claude(&self, world: &mut World) {
        world.set_env("ANTHROPIC_BASE_URL", self.server.uri());
        world.set_env(
            "ANTHROPIC_API_KEY",
            "sk-ant-api03-made-up-0123456789abcdefghij",
        );
    }

    /// Points the world's Codex at this model, with a key.
    pub fn serve_codex(&self, world: &mut World) {
        world.set_env("OPENAI_BASE_URL", format!("{}/v1", self.server.uri()));
        world.set_env("OPENAI_API_KEY", "sk-made-up-0123456789");
    }

    /// Sets how the model begins every turn from now on.
    pub fn replies(&self, reply: Reply) {
        *self.reply.lock().unwrap() = reply;
    }

    pub fn has_seen(&self, words: &[&str]) -> bool {
        self.requests
            .lock()
            .unwrap()
            .iter()
            .any(|request| words.iter().all(|word| request.contains(word)))
    }
}
