//! Defines the state that a supervisor's threads share, and the events that they send to its main
//! thread.

use std::path::PathBuf;
use std::sync::mpsc::Sender;
use std::sync::{Arc, OnceLock};

use super::monitor::Monitor;
use super::receipt::Receipt;
use super::screen::Screen;
use super::typing::Typing;
use crate::model::run::{Ending, Run};
use crate::runtime::link::launch::SupervisorSettings;
use crate::runtime::machine::Machine;
use crate::runtime::sandbox::Sandbox;

/// What the supervisor's threads tell its main loop.
pub enum SupervisorEvent {
    /// The job that has the window ended with this status, or `None` if its sandbox went with it.
    JobEnded(Option<i32>),
    /// The run must end, and be recorded with this ending.
    Stop(Ending),
    /// The window's size changed.
    Resized,
}

/// What the supervisor's threads have in common.
pub struct SupervisorState {
    pub machine: Arc<Machine>,
    pub run: Run,
    pub settings: SupervisorSettings,
    pub log_file: PathBuf,
    pub screen: Arc<Screen>,
    pub monitor: Monitor,
    pub receipt: Receipt,
    pub typing: Typing,
    /// Set once the sandbox is up.
    pub sandbox: OnceLock<Arc<Sandbox>>,
    pub events: Sender<SupervisorEvent>,
}
