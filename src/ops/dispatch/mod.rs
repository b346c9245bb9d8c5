//! The dispatcher. A tick is observe, reconcile, plan, act.

pub mod bulletin;
pub mod demand;
mod meter;
pub mod observe;
pub mod open;
pub mod tick;
pub mod watch;

pub use self::meter::Meter;
