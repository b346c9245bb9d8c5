//! Gets a machine ready for crew: writes a first config, makes the clones, or builds a demo that
//! needs neither.

pub mod clones;
pub mod cluster;
pub mod demo;
pub mod init;
pub mod service;
