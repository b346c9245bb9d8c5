//! `crew demo`: walks through crew's commands on a scratch repository, with a script as the agent.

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
        print_caption(
            "Scripted agents take a backlog of local tickets. \
             Open the address; Ctrl-C ends the demo.",
        );
        return workstation.serve(say).map(|()| ExitCode::SUCCESS);
    }

    show_dispatch(&workstation)?;
    show_interrupt_and_resume(&workstation)?;
    show_tick_after_merge(&workstation)?;
    show_night(&workstation)?;

    drop(workstation);
    print_caption("The scratch folder and its agents are gone. For real work, run `crew init`.");
    Ok(ExitCode::SUCCESS)
}

fn show_dispatch(workstation: &DemoWorkstation) -> Result<()> {
    print_caption("Three local tickets and two slots. The urgent one is blocked by the first.");
    run_crew(workstation, &["run", "--dry-run"], 0)?;

    print_caption("One tick gives each ready ticket a worktree, a window and a sandboxed agent.");
    run_crew(workstation, &["run"], 0)?;
    workstation.await_commit("Start LOCAL-1")?;
    workstation.await_commit("Start LOCAL-3")?;

    print_caption("Their commits reach the clone, which they cannot write to.");
    run_git_log(workstation)?;

    print_caption("Doctor says where a ticket stands.");
    run_crew(workstation, &["doctor", "--ticket", "LOCAL-1"], 1)
}

fn show_interrupt_and_resume(workstation: &DemoWorkstation) -> Result<()> {
    print_caption("An agent can be stopped and resumed. Its work stays.");
    let interrupt = ["interrupt", "LOCAL-3", "--reason", "use a longer back-off"];
    run_crew(workstation, &interrupt, 0)?;
    run_crew(workstation, &["cleanup", "LOCAL-3"], 1)?;
    run_crew(workstation, &["resume", "LOCAL-3"], 0)?;
    workstation.await_commit("Continue LOCAL-3")?;
    Ok(())
}

fn show_tick_after_merge(workstation: &DemoWorkstation) -> Result<()> {
    print_caption(
        "LOCAL-1 is merged and marked Done. \
         The next tick cleans it up and starts the ticket that it blocked.",
    );
    workstation.merge_and_close(1)?;
    run_crew(workstation, &["run"], 0)?;
    workstation.await_commit("Start LOCAL-2")?;
    run_git_log(workstation)
}

fn show_night(workstation: &DemoWorkstation) -> Result<()> {
    print_caption(
        "A night, with one slot free and nobody awake. One agent asks a question, and is parked.\n\
         The next forgets to finish, and is nudged.",
    );
    print_command(
        workstation,
        "crew run --watch",
        &workstation.pass_a_night()?,
    );

    print_caption("In the morning, the recap says what to review and what to answer.");
    run_crew(workstation, &["recap"], 0)
}

fn print_caption(caption: &str) {
    say(format!("\n{}", paint(Style::Bold, caption)));
}

/// Prints a command and what it printed, with the scratch folder shown as `~`.
fn print_command(workstation: &DemoWorkstation, command: &str, printed: &str) {
    say(paint(Style::Green, &format!("$ {command}")));
    let printed = printed.replace(&*workstation.home().to_string_lossy(), "~");
    for line in printed.lines() {
        say(format!("  {line}").trim_end());
    }
}

/// Runs crew, and stops the demo unless crew exits with `expected_status`.
fn run_crew(workstation: &DemoWorkstation, arguments: &[&str], expected_status: i32) -> Result<()> {
    shutdown::check()?;
    let output = workstation.crew(arguments)?;

    let command = format!("crew {}", shell_words::join(arguments));
    let printed = output.stderr.clone() + &output.text();
    print_command(workstation, &command, &printed);

    if output.status == expected_status {
        Ok(())
    } else {
        Err(output.failure().within("the demo cannot go on"))
    }
}

fn run_git_log(workstation: &DemoWorkstation) -> Result<()> {
    let printed = workstation.git(&["log", "--branches", "--oneline"])?;
    print_command(workstation, "git log --branches --oneline", &printed);
    Ok(())
}
