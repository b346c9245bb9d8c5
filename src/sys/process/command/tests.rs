//! Runs real programs to check the input, the output and the limits of a `Command`.

use super::*;

fn shell(script: &str) -> Command {
    Command::new("sh").args(["-c", script])
}

#[test]
fn large_input_and_output_do_not_deadlock() {
    let input = vec![b'x'; 1 << 20];
    assert_eq!(
        Command::new("cat")
            .input(input.clone())
            .run()
            .unwrap()
            .stdout,
        input
    );
}

#[test]
fn a_program_may_ignore_its_input() {
    assert_eq!(
        shell("exec <&-; echo fine")
            .input(vec![0; 1 << 20])
            .text()
            .unwrap(),
        "fine"
    );
}

#[test]
fn a_failure_carries_the_programs_last_words() {
    let error = shell("echo no such thing >&2; exit 3").text().unwrap_err();
    assert_eq!(error.to_string(), "sh exited with status 3: no such thing");
}

#[test]
fn a_silent_program_is_ended() {
    let error = shell("sleep 60")
        .slow(DEFAULT_LIMIT)
        .silence(Duration::from_millis(50))
        .text()
        .unwrap_err();
    assert_eq!(error.kind(), Kind::Unavailable);
}
