//! Token counts, from session files as each CLI writes them and as an agent could tamper with them.

use std::io::Write;

use serde_json::json;

use super::*;

struct Sessions {
    home: tempfile::TempDir,
    format: TokenFiles,
    count: TokenCount,
}

impl Sessions {
    fn new(format: TokenFiles) -> Self {
        Self {
            home: tempfile::tempdir().unwrap(),
            format,
            count: TokenCount::default(),
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        let folder = match self.format {
            TokenFiles::Claude => ".claude/projects/-dev-api",
            TokenFiles::Codex => ".codex/sessions/2026/01/31",
        };
        let path = self.home.path().join(folder).join(name);
        files::private_dir(path.parent().unwrap()).unwrap();
        path
    }

    /// Appends to a file, and returns the tokens and the cache reads. The count goes through JSON,
    /// as at a resume.
    fn append(&mut self, name: &str, text: &str) -> (u64, u64) {
        let mut file = std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.path(name))
            .unwrap();
        file.write_all(text.as_bytes()).unwrap();
        while self.count.read(self.format, self.home.path()).has_advanced {}
        self.count = serde_json::from_value(json!(self.count)).unwrap();
        (
            self.count.total().tokens,
            self.count.total().cache_read_tokens,
        )
    }
}

fn claude(id: &str, request: &str, output: u64) -> String {
    let usage = json!({
        "input_tokens": 100, "output_tokens": output, "cache_creation_input_tokens": 10, "cache_read_input_tokens": 1000,
    });
    format!(
        "{}\n",
        json!({"requestId": request, "message": {"id": id, "model": "claude", "usage": usage}})
    )
}

fn codex(step: u64) -> String {
    let usage = |steps: u64| json!({"input_tokens": 100 * steps, "cached_input_tokens": 60 * steps, "output_tokens": 5 * steps});
    let info = json!({"total_token_usage": usage(step), "last_token_usage": usage(1)});
    format!(
        "{}\n",
        json!({"type": "event_msg", "payload": {"type": "token_count", "info": info}})
    )
}

#[test]
fn a_claude_response_counts_once_at_its_largest_across_files() {
    let mut sessions = Sessions::new(TokenFiles::Claude);
    assert_eq!(
        sessions.append("a.jsonl", &(claude("m1", "r1", 1) + &claude("m1", "r1", 5))),
        (115, 1000)
    );
    assert_eq!(
        sessions.append("fork.jsonl", &claude("m1", "r1", 3)),
        (115, 1000)
    );

    let sidechain =
        |id| claude(id, "r9", 5).replace("{\"requestId", "{\"isSidechain\":true,\"requestId");
    assert_eq!(
        sessions.append(
            "a/subagents/agent-1.jsonl",
            &(sidechain("m1") + &sidechain("m2"))
        ),
        (230, 2000)
    );
    assert_eq!(
        sessions
            .append(
                "a.jsonl",
                &claude("m3", "r3", 5).replace("\"claude\"", "\"<synthetic>\"")
            )
            .0,
        230
    );
}

#[test]
fn a_line_counts_when_it_is_whole() {
    let mut sessions = Sessions::new(TokenFiles::Claude);
    let line = claude("m1", "r1", 5);
    assert_eq!(sessions.append("a.jsonl", &line[..40]).0, 0);
    assert_eq!(sessions.append("a.jsonl", &line[40..]).0, 115);
}

#[test]
fn a_file_that_is_emptied_rewritten_or_flooded_lowers_no_total() {
    let mut sessions = Sessions::new(TokenFiles::Claude);
    sessions.append("a.jsonl", &(claude("m1", "r1", 5) + &claude("m2", "r2", 5)));
    std::fs::write(sessions.path("a.jsonl"), "").unwrap();
    assert_eq!(sessions.append("a.jsonl", &claude("m1", "r1", 0)).0, 230);

    let flood = format!(
        "{}\n{{\"message\":{{\"id\":\"m\",\"usage\":{{\"input_tokens\":-5}}}}}}\n",
        "x".repeat(20 << 20)
    );
    assert_eq!(
        sessions
            .append("a.jsonl", &(flood + &claude("m3", "r3", 5)))
            .0,
        345
    );
    assert_eq!(
        sessions.append("a.jsonl", &claude("m4", "r4", u64::MAX)).0,
        345 + MOST_TOKENS_IN_A_RESPONSE
    );
}

#[test]
fn one_call_reads_a_bounded_amount() {
    let mut sessions = Sessions::new(TokenFiles::Claude);
    std::fs::File::create(sessions.path("a.jsonl"))
        .unwrap()
        .set_len(1 << 40)
        .unwrap();
    sessions
        .count
        .read(TokenFiles::Claude, sessions.home.path());
    assert_eq!(
        sessions
            .count
            .files
            .values()
            .map(|position| position.offset)
            .sum::<u64>(),
        MOST_BYTES_AT_ONCE
    );
}

#[test]
fn no_link_or_pipe_is_opened() {
    let mut sessions = Sessions::new(TokenFiles::Claude);
    let outside = tempfile::tempdir().unwrap();
    std::fs::write(outside.path().join("a.jsonl"), claude("m1", "r1", 5)).unwrap();
    std::os::unix::fs::symlink(outside.path().join("a.jsonl"), sessions.path("link.jsonl"))
        .unwrap();
    std::os::unix::fs::symlink(outside.path(), sessions.path("folder")).unwrap();
    crate::sys::process::Command::new("mkfifo")
        .arg(sessions.path("pipe.jsonl"))
        .run()
        .unwrap();
    assert_eq!(sessions.append("b.jsonl", "\n"), (0, 0));
}

#[test]
fn a_codex_step_counts_once_through_repeats_restarts_and_forks() {
    let mut sessions = Sessions::new(TokenFiles::Codex);
    assert_eq!(
        sessions.append("rollout-a.jsonl", &[codex(1), codex(1), codex(2)].concat()),
        (90, 120)
    );
    assert_eq!(sessions.append("rollout-a.jsonl", &codex(1)).0, 135);

    let fork = format!(
        "{}\n",
        json!({"type": "session_meta", "payload": {"forked_from_id": "a"}})
    );
    assert_eq!(
        sessions
            .append(
                "rollout-b.jsonl",
                &[fork, codex(1), codex(2), codex(3)].concat()
            )
            .0,
        180
    );
}

#[test]
fn a_codex_turn_that_failed_is_reported() {
    let mut sessions = Sessions::new(TokenFiles::Codex);
    let ended = |error| {
        let payload = json!({"type": "task_complete", "error": error});
        format!(
            "{}\n",
            json!({"timestamp": "2026-01-31T09:00:00.000Z", "type": "event_msg", "payload": payload})
        )
    };
    let errors = [
        json!(null),
        json!({"codex_error_info": "other"}),
        json!({"codex_error_info": "usage_limit_exceeded"}),
    ];
    std::fs::write(sessions.path("rollout-a.jsonl"), errors.map(ended).concat()).unwrap();
    let failed = sessions
        .count
        .read(TokenFiles::Codex, sessions.home.path())
        .failed_turns;
    assert_eq!(
        failed.iter().map(|turn| turn.signal).collect::<Vec<_>>(),
        [Signal::Failed, Signal::Limited]
    );
}

#[test]
fn any_line_leaves_the_total_no_lower() {
    crate::sys::arbitrary::near(&[&claude("m1", "r1", 5), &codex(2)], |text| {
        let mut count = TokenCount::default();
        claude::count(&mut count, claude("m1", "r1", 5).as_bytes());
        claude::count(&mut count, text.as_bytes());
        codex::count(
            &mut count,
            text.as_bytes(),
            &mut FilePosition::default(),
            Path::new("a"),
        );
        assert!((115..=115 + MOST_TOKENS_IN_A_RESPONSE).contains(&count.total().tokens));
    });
}
