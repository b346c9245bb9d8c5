//! Tokens and working time, and the budgets on them.

use rustix::process::{Pid, Signal, kill_process};

use super::impatient;
use crate::world::{AGENT, World, eventually};

/// Writes one response as Claude Code does: 600 tokens, and 5,000 read from the cache.
const SPENDS: &str = r#"mkdir -p $CLAUDE_CONFIG_DIR/projects/api
echo '{"requestId": "r", "message": {"id": "m'$RANDOM$RANDOM'", "usage": {"input_tokens": 100, "output_tokens": 200, "cache_creation_input_tokens": 300, "cache_read_input_tokens": 5000}}}' >> $CLAUDE_CONFIG_DIR/projects/api/session.jsonl"#;

fn as_claude_code(world: &mut World) {
    world.install("claude", AGENT);
    world.config["models"]["definitions"]["claude"]["cmd"] = "claude".into();
}

#[track_caller]
fn await_tokens(world: &World, tokens: u64) {
    eventually(&format!("{tokens} tokens"), || {
        world.view(1)["spend"]["tokens"] == tokens
    });
}

#[test]
fn tokens_add_up_across_resumes_whatever_becomes_of_the_files_and_a_resume_grants_the_budget_again()
{
    let (mut world, _github) = impatient();
    as_claude_code(&mut world);
    world.config["orchestrator"]["budget"]["tokens"] = 1000.into();
    world.agent_does(&format!("{SPENDS}\n{SPENDS}"));
    world.dispatch(1);
    let _watcher = world.watch();
    world.await_parked(1, "budget");
    assert_eq!(world.view(1)["spend"]["cacheReadTokens"], 10_000);
    world
        .crew("status")
        .says("over its budget of 1k tokens")
        .says("crew resume hrd-1");

    world.agent_does(&format!("rm -r $CLAUDE_CONFIG_DIR/projects; {SPENDS}"));
    world.crew("resume HRD-1");
    await_tokens(&world, 1800);
    world.tick_for_a_while();
    assert_eq!(world.view(1)["phase"], "working");

    world.crew("interrupt HRD-1");
    world.crew("resume HRD-1 --model codex");
    world.launched(1, 3);
    await_tokens(&world, 1800);
}

#[test]
fn the_days_tokens_are_a_gate_that_opens_a_day_later() {
    let (mut world, _github) = impatient();
    as_claude_code(&mut world);
    world.config["orchestrator"]["maximumInProgress"] = 2.into();
    world.config["orchestrator"]["budget"]["dailyTokens"] = 500.into();
    world.agent_does(SPENDS);
    world.dispatch(1);
    await_tokens(&world, 600);
    world.crew("cleanup HRD-1");
    world.linear.add(2);
    world.assert_verdict(2, "ineligible: runs have used 600 tokens in 24 hours");

    world
        .database()
        .execute("UPDATE spend SET minute = minute - 1441", [])
        .unwrap();
    world.assert_verdict(2, "would be dispatched");
}

#[test]
fn a_cli_with_no_token_files_has_the_time_budget_and_doctor_says_so() {
    let (mut world, _github) = impatient();
    world.config["orchestrator"]["budget"]["workingMilliseconds"] = 500.into();
    world
        .attempt("doctor")
        .says("its runs have only the time budget");
    world.dispatch(1);
    let _watcher = world.watch();
    world.await_parked(1, "budget");
}

#[test]
fn sleep_is_neither_a_stall_nor_working_time() {
    let (mut world, _github) = impatient();
    world.config["orchestrator"]["stallAfterMilliseconds"] = 5000.into();
    world.dispatch(1);
    let start = std::time::Instant::now();
    // tmux would continue a window's process that stopped alone.
    let tmux = world.tmux(&["display-message", "-p", "#{pid}"]).stdout;
    let sleepers = [
        Pid::from_raw(tmux.trim().parse().unwrap()).unwrap(),
        world.supervisors()[0],
    ];
    let signal = |signal| sleepers.map(|pid| kill_process(pid, signal).unwrap());
    let sleep = std::time::Duration::from_secs(6);

    signal(Signal::STOP);
    std::thread::sleep(sleep);
    signal(Signal::CONT);
    let worked = || {
        world.view(1)["spend"]["workingMilliseconds"]
            .as_u64()
            .unwrap()
    };
    eventually("a look after the sleep", || worked() > 0);

    assert!(u128::from(worked()) < start.elapsed().as_millis() - sleep.as_millis() / 2);
    world.crew("logs HRD-1").never_says("stalled");
}
