//! The "Models" section of doctor's report: whether each model could take a ticket now.

use crate::adapters::{agent, runner, usage};
use crate::config::{Config, Model};
use crate::error::{Error, Result};
use crate::model::name::ModelName;
use crate::ops::crew::Crew;
use crate::output::report::{Mark, Row};
use crate::rules::facts::{Board, Facts};
use crate::rules::gates::{self, Check, CheckOutcome};
use crate::rules::usage::Usage;
use crate::sys::{process, wait};

/// Checks each model's CLI, and reports what the dispatcher's own gates say of the model.
pub fn rows(crew: &Crew) -> Vec<Row> {
    let models = &crew.config.models.enabled;
    let facts = model_facts(crew);

    let mut rows = Vec::new();
    for model in models {
        let env_key = format!("models.definitions.{}.env", model.name);
        let secrets = crew.secrets.values(&env_key, &model.env);
        let program = secrets.and_then(|_| check_command(&crew.config, model));
        rows.push(Row::of(format!("model \"{}\"", model.name), program));

        rows.extend(token_row(&crew.config, model));
        for check in gates::model_checks(&facts, &model.name) {
            rows.extend(gate_row(&facts, &model.name, &check));
        }
    }

    let has_optional_usage =
        |model: &Model| model.usage.as_ref().is_some_and(|usage| !usage.required);
    if !usage::is_installed() && models.iter().any(has_optional_usage) {
        rows.push(
            Row::unknown("codexbar")
                .detail("not installed, so tickets start whatever the usage")
                .hint(usage::INSTALL_HINT),
        );
    }
    rows
}

/// Returns a row for a model whose tokens crew cannot count.
fn token_row(config: &Config, model: &Model) -> Option<Row> {
    let has_token_files =
        agent::preset_of(model).is_some_and(|(preset, _)| preset.token_files.is_some());
    let runner = runner::get(runner::choose(config, model));
    if has_token_files && runner.capabilities().sees_run_files {
        return None;
    }

    let row = Row::unknown(format!("Model \"{}\" tokens", model.name))
        .detail("crew cannot count them, so its runs have only the time budget");
    Some(match config.orchestrator.budget.working_milliseconds {
        Some(_) => row,
        None => row.hint("set orchestrator.budget.workingMilliseconds"),
    })
}

/// Observes the models' launches and usage. The usage probes run side by side.
fn model_facts(crew: &Crew) -> Facts<'_> {
    let models = &crew.config.models.enabled;
    let mut facts = Facts::new(&crew.config, Board::default(), chrono::Local::now());
    facts.runs = crew.store().open_runs().unwrap_or_default();
    facts.healthy_at = crew.store().healthy_at().unwrap_or_default();

    let probes = wait::each(models, |model| (model.name.clone(), usage::probe(model)));
    facts.usage = probes.into_iter().collect();
    facts
}

/// Returns the row for one of a model's checks, if the check is worth showing.
fn gate_row(facts: &Facts<'_>, name: &ModelName, check: &Check) -> Option<Row> {
    let usage = facts.usage.get(name);
    let row =
        |mark| Row::new(mark, &check.label).detail(check.detail.as_deref().unwrap_or_default());

    match check.outcome {
        CheckOutcome::Failed(_) if matches!(usage, Some(Usage::Failed(_))) => {
            let hint = format!(
                "make `codexbar usage` work, \
                 or set models.definitions.{name}.usage.disabled to true"
            );
            Some(row(Mark::Failed).hint(hint))
        }
        CheckOutcome::Failed(_) | CheckOutcome::NotYet(_) => Some(row(Mark::Unknown)),
        CheckOutcome::Passed if usage != Some(&Usage::Ungated) => Some(row(Mark::Ok)),
        _ => None,
    }
}

/// Finds the program that a model's command starts with. What a shell does after that is beyond a
/// check.
fn check_command(config: &Config, model: &Model) -> Result<String> {
    let runner = runner::get(runner::choose(config, model));
    if !runner.capabilities().has_host_programs {
        return Ok("its CLI is the sandbox's own".into());
    }

    shell_words::split(&model.command)
        .map_err(|error| Error::from(error).hint("correct the quotes in its cmd"))?;
    let program = agent::program_of(&model.command)
        .map(|(program, _)| program)
        .filter(|program| program.starts_with('/') || !program.contains(['/', '$', '(', '{']));
    let Some(program) = &program else {
        return Ok("its command is left to the shell".into());
    };

    let Some(path) = process::find_program(program) else {
        return Err(Error::new(format!("{program} is not on PATH")).hint(install_hint(&model.name)));
    };
    if !runner.shows_program(config, &path) {
        let problem = format!("{} is out of the sandbox's sight", path.display());
        return Err(Error::new(problem).hint("add it to sandbox.mounts"));
    }
    Ok(path.display().to_string())
}

fn install_hint(name: &ModelName) -> String {
    if ["claude", "codex"].contains(&name.as_str()) {
        format!("install it, or set models.definitions.{name}.disabled to true")
    } else {
        format!("install it, or correct models.definitions.{name}.cmd")
    }
}
