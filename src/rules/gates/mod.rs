//! The checks that a ticket passes before it starts. The dispatcher obeys them and doctor prints
//! them.

mod check;
mod model;
mod ticket;

pub use self::check::{Check, CheckGroup, CheckOutcome, first_refusal};
pub use self::model::{is_model_open, model_checks};
pub use self::ticket::{Gates, closed_schedule};
