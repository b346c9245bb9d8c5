//! The dispatcher. A tick is observe, reconcile, plan, act.

pub mod board_snapshot;
pub mod by_name;
mod meter;
pub mod observe;
pub mod open;
pub mod tick;
pub mod watch;

pub use self::meter::UsageMeter;
