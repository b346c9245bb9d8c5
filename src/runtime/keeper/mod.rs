//! The keeper is a small `crew` process inside the sandbox that starts and ends processes at the
//! supervisor's request.
//!
//! It lets the hook, the agent and the services share one sandbox with different environments, and
//! it ends them all when its channel closes, which happens even if the supervisor is killed. Each
//! request comes with a socket of its own for the replies. The keeper lives beside the agent, so
//! the host trusts nothing that it says.

pub mod foreground;
pub mod inside;
pub mod job;
pub mod messages;
pub mod remote;
pub mod task;
pub mod transport;
