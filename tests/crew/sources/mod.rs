//! Every source of tickets: the contract that all keep, what is each one's own, and several at once.

mod commands;
mod contract;
mod github;
mod groundcrew;
mod jira;
mod schemas;
mod several;
mod shared;
mod shell;
mod todo_txt;
mod trackers;

use serde_json::Value;

use crate::world::{World, eventually};

impl World {
    /// Makes the config one of groundcrew 4, with these sources.
    fn use_sources(&mut self, sources: Value) {
        let config = self.config.as_object_mut().unwrap();
        config.remove("linear");
        if let Some(models) = config.remove("models") {
            config.insert("agents".into(), models);
        }
        config.insert("sources".into(), sources);
    }

    /// Waits until the run is at work on a ticket that is, as far as crew knows, in progress.
    #[track_caller]
    fn await_working(&self, number: u32) {
        eventually("the run to be working", || {
            self.view(number)["phase"] == "working"
        });
    }

    /// What the next tick would do with each ticket, as `start HRD-1` or `skip HRD-2`.
    #[track_caller]
    fn preview(&self) -> Vec<String> {
        let said = self.crew("run --dry-run --json").json();
        let word = |value: &Value| value.as_str().unwrap().to_owned();
        let line = |it: &Value| format!("{} {}", word(&it["decision"]), word(&it["ticket"]));
        said["tickets"]
            .as_array()
            .unwrap()
            .iter()
            .map(line)
            .collect()
    }
}
