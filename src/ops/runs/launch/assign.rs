//! Records which model and which runner a run is to use.

use crate::adapters::runner;
use crate::config::Model;
use crate::model::run::{Run, Runner};
use crate::ops::crew::Crew;

/// Gives a run its model and its runner. A new model starts a new conversation.
pub fn assign(crew: &Crew, run: &mut Run, model: &Model, runner: Runner) {
    if run.model.replace(model.name.clone()).as_ref() != Some(&model.name) {
        run.conversation = None;
    }
    run.runner = Some(runner);
    run.container = (runner == Runner::Container).then(|| crew.config.sandbox.container.clone());
    run.sdx_sandbox = model.sandbox.as_ref().filter(|_| runner == Runner::Sdx).map(runner::sdx_name);
}
