//! `crew demo`

use std::process::ExitCode;
use std::time::Duration;

use super::output::{Style, paint, say};
use crate::error::Result;
use crate::ops::setup::demo::DemoWorkstation;
use crate::sys::shutdown;

/// Watch crew work on a scratch repository, with no account and nothing of yours touched
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew demo\n  crew demo --serve")]
pub struct Args {
    /// Keep a busier crew going, and show it in the dashboard until Ctrl-C
    #[arg(long)]
    serve: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    // Nothing else would ever remove the scratch folder.
    shutdown::listen_with_grace(Duration::from_secs(60))?;
    let workstation = DemoWorkstation::build()?;
    say("The dispatcher, the sandbox, git and tmux are real. The agent is a script, not a model.");
    say(format!(
        "Everything happens in {}, shown as ~.",
        workstation.home().display()
    ));

    if args.serve {
        tell(
            "Scripted agents take a backlog of local tickets. Open the address; Ctrl-C ends the demo.",
        );
        return workstation.serve(say).map(|()| ExitCode::SUCCESS);
    }
    tell("Three local tickets and two slots. The urgent one is blocked by the first.");
    crew(&workstation, &["run", "--dry-run"], 0)?;
    tell("One tick gives each ready ticket a worktree, a window and a sandboxed agent.");
    crew(&workstation, &["run"], 0)?;
    workstation.await_commit("Start LOCAL-1")?;
    workstation.await_commit("Start LOCAL-3")?;
    tell("Their commits reach the clone, which they cannot write to.");
    log(&workstation)?;
    tell("Doctor says where a ticket stands.");
    crew(&workstation, &["doctor", "--ticket", "LOCAL-1"], 1)?;

    tell("An agent can be stopped and resumed. Its work stays.");
    crew(
        &workstation,
        &["interrupt", "LOCAL-3", "--reason", "use a longer back-off"],
        0,
    )?;
    crew(&workstation, &["cleanup", "LOCAL-3"], 1)?;
    crew(&workstation, &["resume", "LOCAL-3"], 0)?;
    workstation.await_commit("Continue LOCAL-3")?;

    tell(
        "LOCAL-1 is merged and marked Done. The next tick cleans it up and starts the ticket that it blocked.",
    );
    workstation.merge_and_close(1)?;
    crew(&workstation, &["run"], 0)?;
    workstation.await_commit("Start LOCAL-2")?;
    log(&workstation)?;

    drop(workstation);
    tell("The scratch folder and its agents are gone. For real work, run `crew init`.");
    Ok(ExitCode::SUCCESS)
}

fn tell(what: &str) {
    say(format!("\n{}", paint(Style::Bold, what)));
}

fn show(workstation: &DemoWorkstation, command: &str, printed: &str) {
    say(paint(Style::Green, &format!("$ {command}")));
    for line in printed
        .replace(&*workstation.home().to_string_lossy(), "~")
        .lines()
    {
        say(format!("  {line}").trim_end());
    }
}

/// Runs crew, and stops the demo unless it exits as the story expects.
fn crew(workstation: &DemoWorkstation, arguments: &[&str], expected: i32) -> Result<()> {
    shutdown::check()?;
    let output = workstation.crew(arguments)?;
    show(
        workstation,
        &format!("crew {}", shell_words::join(arguments)),
        &(output.stderr.clone() + &output.text()),
    );
    if output.status == expected {
        Ok(())
    } else {
        Err(output.failure().within("the demo cannot go on"))
    }
}

fn log(workstation: &DemoWorkstation) -> Result<()> {
    show(
        workstation,
        "git log --branches --oneline",
        &workstation.git(&["log", "--branches", "--oneline"])?,
    );
    Ok(())
}
