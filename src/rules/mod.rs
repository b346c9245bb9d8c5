//! The decisions that crew makes, as pure functions of plain data and a given time. Nothing here
//! does I/O.

pub mod claims;
pub mod company_proxy;
pub mod facts;
pub mod feedback;
pub mod gates;
pub mod limit;
pub mod merge;
pub mod network;
pub mod nudge;
pub mod phase;
pub mod plan;
pub mod prompt;
pub mod pull_text;
pub mod repository;
pub mod routing;
pub mod run_plan;
pub mod setup_failure;
pub mod since;
pub mod slots;
pub mod stack;
pub mod ticket_claim;
pub mod ticket_ids;
pub mod ticket_state;
pub mod usage;
pub mod verdict;
pub mod writeback;

#[cfg(test)]
mod tests;
