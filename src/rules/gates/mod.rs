//! The checks that a ticket passes before it starts. The dispatcher obeys them and doctor prints
//! them.

mod check;
mod machine;
mod model;
mod ticket;

pub use self::check::{Check, CheckGroup, CheckOutcome, first_refusal};
pub use self::machine::{daily_budget_check, halt, machine_checks};
pub use self::model::{LIMIT_PAUSE, is_model_open, model_checks, trial_checks};
pub use self::ticket::Gates;
