//! Checks that today's types still read and write the messages that each release sent between its
//! processes.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::error::Result;
use crate::runtime::keeper::messages::{KeeperReply, KeeperRequest};
use crate::runtime::link::launch::LaunchSpec;
use crate::runtime::link::messages::{AgentMessage, AgentRequest, ControlRequest};

/// Whether `now` has every field of `before`, with the same value.
fn keeps(now: &Value, before: &Value) -> bool {
    match (now, before) {
        (Value::Object(now), Value::Object(before)) => before
            .iter()
            .all(|(key, before)| now.get(key).is_some_and(|now| keeps(now, before))),
        (Value::Array(now), Value::Array(before)) => {
            now.len() == before.len()
                && now
                    .iter()
                    .zip(before)
                    .all(|(now, before)| keeps(now, before))
        }
        _ => now == before,
    }
}

/// Whether a message is understood as a `T`, and is sent again in a way that its release would
/// understand.
fn survives<T: Serialize + DeserializeOwned>(message: &Value) -> bool {
    T::deserialize(message).is_ok_and(|read| keeps(&json!(read), message))
}

fn is_understood(message: &Value) -> bool {
    let types = [
        survives::<LaunchSpec>,
        survives::<ControlRequest>,
        survives::<AgentMessage>,
        survives::<AgentRequest>,
        survives::<Result<String>>,
        survives::<KeeperRequest>,
        survives::<KeeperReply>,
        // A job's exit status.
        survives::<i32>,
    ];
    // The name of the recorded run's MCP server is the one message that is plain text.
    message == "echo" || types.iter().any(|survives| survives(message))
}

#[test]
fn every_message_of_a_release_is_still_understood_and_still_spoken() {
    assert!(
        !is_understood(&json!("Forgotten"))
            && !is_understood(&json!({"Stop": {"reason": null, "gone": 1}}))
    );

    let lists = glob::glob(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/releases/*/messages.jsonl"
    ))
    .unwrap();
    let lines: String = lists
        .map(|list| std::fs::read_to_string(list.unwrap()).unwrap())
        .collect();
    assert!(lines.lines().count() > 25);
    for line in lines.lines() {
        assert!(
            is_understood(&serde_json::from_str(line).unwrap()),
            "{line}"
        );
    }
}
