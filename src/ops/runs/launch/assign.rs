//! Records which model and which runner a run is to use.

use crate::adapters::runner;
use crate::config::Model;
use crate::model::backend::RunnerKind;
use crate::model::run::Run;
use crate::ops::crew::Crew;

/// Gives a run its model and its runner. A new model starts a new conversation.
pub fn assign(crew: &Crew, run: &mut Run, model: &Model, runner: RunnerKind) {
    let previous = run.launch.model.replace(model.name.clone());
    if previous.as_ref() != Some(&model.name) {
        run.agent.conversation = None;
    }
    runner::assign(run, runner, &crew.config, model);
}
