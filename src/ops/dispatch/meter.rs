//! Reads the models' usage in the background, so that a slow probe holds up only the tickets that
//! need it.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crate::adapters::usage;
use crate::config::Model;
use crate::model::name::ModelName;
use crate::rules::usage::Usage;

/// The latest usage probe of each model, whether it has ended or not.
#[derive(Default)]
pub struct UsageMeter(HashMap<ModelName, Reading>);

#[derive(Default)]
struct Reading {
    /// Set by the probe's thread, with the time at which it ended.
    result: Arc<OnceLock<(Usage, Instant)>>,
    is_seen: bool,
}

impl UsageMeter {
    /// Returns the model's usage if it is known. If not, a probe is now under way.
    pub fn read(&mut self, model: &Model) -> Option<Usage> {
        let reading = self.0.entry(model.name.clone()).or_insert_with(|| {
            let reading = Reading::default();
            let result = Arc::clone(&reading.result);
            let model = model.clone();
            std::thread::spawn(move || result.set((usage::probe(&model), Instant::now())));
            reading
        });

        let (usage, _) = reading.result.get()?;
        reading.is_seen = true;
        Some(usage.clone())
    }

    pub fn is_probing(&self) -> bool {
        self.0
            .values()
            .any(|reading| reading.result.get().is_none())
    }

    /// Whether a probe has ended that no plan has seen.
    pub fn has_news(&self) -> bool {
        self.0
            .values()
            .any(|reading| !reading.is_seen && reading.result.get().is_some())
    }

    /// Drops the readings older than `age`, before a tick. A reading that no plan has seen lasts
    /// through that tick whatever its age.
    pub fn drop_stale(&mut self, age: Duration) {
        self.0.retain(|_, reading| {
            let is_fresh = reading
                .result
                .get()
                .is_some_and(|(_, at)| at.elapsed() < age);
            !reading.is_seen || is_fresh
        });

        for reading in self.0.values_mut() {
            reading.is_seen = reading.result.get().is_some();
        }
    }
}
