//! The processes that live beside an agent, and the messages by which they and the operations talk.

pub mod keeper;
pub mod machine;
pub mod proxy;
pub mod publish;
pub mod sandbox;
pub mod supervisor;
pub mod transcript;
