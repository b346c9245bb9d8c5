//! The processes that live beside an agent, and the messages by which they and the operations talk.

pub mod git_sandbox;
pub mod keeper;
pub mod link;
pub mod machine;
pub mod proxy;
mod publish;
pub mod sandbox;
pub mod supervisor;
#[cfg(test)]
mod tests;
pub mod transcript;
