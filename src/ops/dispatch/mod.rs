//! The dispatcher, which starts tickets and tends their runs. Each tick observes the board,
//! reconciles the runs, makes a plan and acts on it.

pub mod board;
mod board_reader;
pub mod board_snapshot;
pub mod by_name;
pub mod due;
mod early_fetch;
mod jobs;
pub mod keep_awake;
mod meter;
mod missing_facts;
pub mod observe;
pub mod open;
mod probes;
pub mod tick;
pub mod tick_log;
pub mod watch;

pub use self::meter::UsageMeter;
