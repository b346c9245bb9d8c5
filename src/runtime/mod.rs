//! This layer holds the processes that live beside an agent (its supervisor, keeper and proxy), and
//! the messages that they exchange with each other and with the operations.

pub mod cluster;
pub mod git_sandbox;
pub mod keeper;
pub mod keyboard;
mod kitty_guard;
pub mod link;
pub mod machine;
pub mod presence;
pub mod proxy;
mod publish;
pub mod sandbox;
pub mod supervisor;
#[cfg(test)]
mod tests;
pub mod transcript;
