//! Doctor: whether this machine is ready, and where one ticket stands.

mod findings;
pub mod machine;
pub mod report;
mod sections;
pub mod ticket;
