//! Keeps the machine awake for as long as a watcher has work.

use crate::adapters::awake::{self, StayAwake};
use crate::config::Config;
use crate::output::log;

#[derive(Default)]
pub struct KeepAwake {
    held: Option<StayAwake>,
    /// The system would not have it, so it is not asked again until the work has ended.
    is_refused: bool,
}

impl KeepAwake {
    pub fn set(&mut self, config: &Config, has_work: bool) {
        if !has_work || !config.orchestrator.keeps_awake {
            *self = Self::default();
        } else if self.held.as_mut().is_some_and(StayAwake::was_refused) {
            self.give_up(&format!("{} was refused", awake::program()));
        } else if self.held.is_none() && !self.is_refused {
            match StayAwake::start(&config.withheld_variables()) {
                Ok(held) => self.held = Some(held),
                Err(error) => self.give_up(&error.to_string()),
            }
        }
    }

    fn give_up(&mut self, why: &str) {
        self.held = None;
        self.is_refused = true;
        if log::record_if_changed("awake", why) {
            tracing::info!("this machine may go to sleep while agents work: {why}");
        }
    }
}
