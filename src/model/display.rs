//! Displays each of the model's plain enums as it is spelled in JSON and in the config.

use std::fmt;

use serde::Serialize;

use crate::model::activity::ActivityKind;
use crate::model::backend::{Engine, RunnerKind, TerminalKind};
use crate::model::event::EventKind;
use crate::model::pool::Pool;
use crate::model::pull::{CheckState, PullState};
use crate::model::run::RunState;
use crate::model::service::Health;

macro_rules! display_as_serialized {
    ($($name:ty),*) => {$(
        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.serialize(f)
            }
        }
    )*};
}

display_as_serialized!(
    RunState,
    RunnerKind,
    TerminalKind,
    Engine,
    Pool,
    EventKind,
    ActivityKind,
    Health,
    PullState,
    CheckState
);
