//! This layer wraps the operating system: processes, files, locks, paths, sockets and HTTP. Nothing
//! here knows what a ticket is.

#[cfg(test)]
pub mod arbitrary;
pub mod failpoint;
pub mod files;
pub mod hex;
pub mod http;
pub mod ipc;
pub mod lock;
pub mod paths;
pub mod platform;
pub mod printable;
pub mod process;
pub mod secret;
pub mod shutdown;
pub mod stream;
pub mod trash;
pub mod untrusted_dir;
pub mod variables;
pub mod wait;
