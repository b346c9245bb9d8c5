//! The spinners that are on the terminal, which log lines must not run into.

use std::sync::LazyLock;

use indicatif::MultiProgress;

pub(super) static SPINNERS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Lets `print` write to the terminal with no spinner in its way.
pub fn above_spinners(print: impl FnOnce()) {
    SPINNERS.suspend(print);
}
