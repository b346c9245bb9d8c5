//! Getting a machine ready for crew: a first config, the clones, and a demo that needs neither.

pub mod clones;
pub mod demo;
pub mod init;
