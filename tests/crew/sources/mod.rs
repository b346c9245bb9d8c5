//! Every source of tickets: the contract that all keep, what is each one's own, and several at
//! once.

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

use crate::world::World;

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

    /// Whether the last tick left the first run's ticket on record as in progress.
    fn takes_its_ticket_for_in_progress(&self) -> bool {
        let query = "SELECT record ->> 'ticketState' FROM oversight ORDER BY run LIMIT 1";
        let state: String = self
            .database()
            .query_row(query, [], |row| row.get(0))
            .unwrap();
        state == "in-progress"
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
