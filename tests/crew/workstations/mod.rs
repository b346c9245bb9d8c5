//! Clones, registries, networks, logins and terminals as people have them.

mod filters;
mod git;
mod large;
mod logins;
mod mac;
mod network;
mod packages;
mod server;
mod setup;
mod submodules;
mod terminals;
