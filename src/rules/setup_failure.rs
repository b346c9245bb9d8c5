//! Picks out of a failed setup hook's output the lines that say what went wrong.

use super::prompt::escape_closing_tag;
use crate::output::text;

const MOST_TELLING: usize = 15;
const LAST_LINES: usize = 8;
const LONGEST_LINE: usize = 240;

/// Words that package managers and compilers use for a failure.
const TELLING_WORDS: [&str; 10] = [
    "error",
    "err!",
    "err_",
    "fatal",
    "fail",
    "cannot",
    "could not",
    "unable to",
    "not found",
    "denied",
];

fn is_telling(line: &str) -> bool {
    let line = line.to_lowercase();
    !line.contains("warn") && TELLING_WORDS.iter().any(|word| line.contains(word))
}

fn lines(output: &str) -> Vec<&str> {
    output
        .lines()
        .map(str::trim_end)
        .filter(|line| !line.is_empty())
        .collect()
}

/// The one line to show for the failure. The first error is usually the cause, and the last line
/// only says where the log is.
pub fn cause(output: &str) -> Option<String> {
    let lines = lines(output);
    let line = lines
        .iter()
        .find(|line| is_telling(line))
        .or(lines.last())?;
    Some(text::shorten(line.trim(), LONGEST_LINE).into_owned())
}

/// Words what the agent is told. `failure` follows "the setup hook".
pub fn notice(failure: &str, output: &str) -> String {
    let lines = lines(output);
    let (earlier, last) = lines.split_at(lines.len().saturating_sub(LAST_LINES));
    let telling = earlier
        .iter()
        .filter(|line| is_telling(line))
        .take(MOST_TELLING);
    let shown: Vec<_> = telling
        .chain(last)
        .map(|line| text::shorten(line, LONGEST_LINE))
        .collect();

    format!(
        "The repository's setup hook {failure}, so dependencies may be missing. Its errors and its \
         last lines:\n<quoted>\n{}\n</quoted>\nInstall what you need if you can, and say so in the \
         pull request. If the work cannot be done without it, run `crew ask`.",
        escape_closing_tag(&shown.join("\n"), "quoted")
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_is_found_however_much_follows_it() {
        let noise = "fetching\n".repeat(500);
        let output = format!(
            "npm warn cannot be bothered\n{noise}npm error 404 left-pad\n{noise}See the log.\n"
        );
        assert_eq!(cause(&output).unwrap(), "npm error 404 left-pad");

        let notice = notice("exited with status 1", &output);
        assert!(
            notice.contains("<quoted>\nnpm error 404 left-pad\nfetching")
                && notice.contains("See the log.\n</quoted>")
        );
        assert_eq!(
            (cause("one\ntwo\n\n").as_deref(), cause("\n")),
            (Some("two"), None)
        );
    }
}
