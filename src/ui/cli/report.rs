//! `crew report`

use std::io::Read;
use std::process::ExitCode;

use serde_json::Value;

use crate::model::activity::Signal;
use crate::runtime::link::HostLink;

/// Tell the run's supervisor what the agent is doing. A CLI's hook runs this, with its event on standard input
#[derive(clap::Args)]
pub struct Args {
    signal: Signal,
}

/// It always succeeds and prints nothing, since a CLI acts on a hook's status and output.
pub fn run(args: &Args) -> ExitCode {
    let mut input = Vec::new();
    if !std::io::IsTerminal::is_terminal(&std::io::stdin()) {
        let _ = std::io::stdin().take(32 << 20).read_to_end(&mut input);
    }
    let event: Value = serde_json::from_slice(&input).unwrap_or_default();
    let conversation = event["session_id"]
        .as_str()
        .or(event["conversation_id"].as_str())
        .map(str::to_owned);
    let signal = if args.signal == Signal::Failed && event["error"] == "rate_limit" {
        Signal::Limited
    } else {
        args.signal
    };
    let _ = HostLink::find().map(|host| host.report(signal, conversation));
    ExitCode::SUCCESS
}
