//! `crew report`: tells a run's supervisor what the agent is doing. The hooks of the agent's CLI
//! run this hidden command.

use std::io::{self, IsTerminal, Read};
use std::process::ExitCode;

use serde_json::Value;

use crate::model::activity::Signal;
use crate::runtime::link::HostLink;
use crate::runtime::link::messages::HookMoment;

/// Tell the run's supervisor what the agent is doing. A CLI's hook runs this, with its event on standard input
#[derive(clap::Args)]
pub struct Args {
    signal: Signal,
}

/// Always succeeds and prints nothing, since the agent's CLI acts on a hook's status and output.
pub fn run(args: &Args) -> ExitCode {
    let event = read_event();
    let conversation = event["session_id"]
        .as_str()
        .or(event["conversation_id"].as_str())
        .map(str::to_owned);
    let signal = if args.signal == Signal::Failed && event["error"] == "rate_limit" {
        Signal::Limited
    } else {
        args.signal
    };

    let hook = event["hook_event_name"].as_str().map(|name| match name {
        "SessionStart" => HookMoment::SessionStart,
        "PostToolUse" | "AfterTool" => HookMoment::ToolUse,
        _ => HookMoment::Other,
    });

    if let Some(host) = HostLink::find() {
        let _ = host.report(signal, conversation, hook);
    }
    ExitCode::SUCCESS
}

/// Returns the hook's event from standard input, or null if there is no valid one.
fn read_event() -> Value {
    let mut input = Vec::new();
    if !io::stdin().is_terminal() {
        let _ = io::stdin().take(32 << 20).read_to_end(&mut input);
    }
    serde_json::from_slice(&input).unwrap_or_default()
}
