//! Keeps track of the spinners on the terminal, so that log lines do not run into them.

use std::sync::LazyLock;

use indicatif::MultiProgress;

pub(super) static SPINNERS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Lets `print` write to the terminal with no spinner in its way.
pub fn above_spinners(print: impl FnOnce()) {
    SPINNERS.suspend(print);
}
