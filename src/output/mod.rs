//! Produces text for people and programs to read: the log, progress, reports, wording and JSON.

pub mod json;
pub mod log;
mod log_file;
pub mod progress;
pub mod report;
mod spinners;
pub mod template;
pub mod text;
