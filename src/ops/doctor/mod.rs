//! Doctor: whether this machine is ready, and where one ticket stands.

mod findings;
pub mod machine;
mod sections;
pub mod ticket;
