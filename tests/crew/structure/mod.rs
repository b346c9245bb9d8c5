//! The rules of `docs/architecture.md`, held against the source.

mod layers;
mod names;
mod seams;
mod source;
