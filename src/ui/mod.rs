//! The front ends. Each parses what a person or a client asks for, calls one operation, and renders
//! the answer.

pub mod cli;
pub mod cockpit;
pub mod mcp;
pub mod web;
