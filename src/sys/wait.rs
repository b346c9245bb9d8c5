//! Helps threads wait: for a condition, for each other, for a mutex and for connections.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::ScopedJoinHandle;
use std::time::{Duration, Instant};

const ACCEPT_PAUSE: Duration = Duration::from_millis(20);

/// Asks `probe` until it has a value or `patience` runs out: quickly at first, then less often.
pub fn for_value<T>(patience: Duration, mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let value = probe();
        let waited = start.elapsed();
        if value.is_some() || waited >= patience {
            return value;
        }
        std::thread::sleep(
            (waited / 8).clamp(Duration::from_micros(100), Duration::from_millis(25)),
        );
    }
}

/// Repeats `attempt` until it succeeds. When `patience` has run out, one more attempt decides.
pub fn for_success<T, E>(patience: Duration, attempt: impl Fn() -> Result<T, E>) -> Result<T, E> {
    for_value(patience, || attempt().ok()).map_or_else(attempt, Ok)
}

/// Waits for `condition`, and says whether it came true in time.
pub fn until(patience: Duration, mut condition: impl FnMut() -> bool) -> bool {
    for_value(patience, || condition().then_some(())).is_some()
}

/// Waits for a thread's result. Its panic becomes this thread's.
pub fn joined<T>(thread: ScopedJoinHandle<'_, T>) -> T {
    thread
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Runs two pieces of work side by side.
pub fn both<A: Send, B>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B) -> (A, B) {
    std::thread::scope(|scope| {
        let first = scope.spawn(first);
        let second = second();
        (joined(first), second)
    })
}

/// Does `work` for all of the items at once, each on a thread, and returns the results in order.
pub fn each<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let work = &work;
    std::thread::scope(|scope| {
        let start = |item| scope.spawn(move || work(item));
        let threads: Vec<_> = items.into_iter().map(start).collect();
        threads.into_iter().map(joined).collect()
    })
}

/// In the background, gives each connection that `accept` yields a thread, with at most `most` at
/// once. Serving ends when `accept` fails with `NotConnected`.
pub fn serve<T: Send + 'static>(
    most: usize,
    accept: impl Fn() -> io::Result<T> + Send + 'static,
    handle: impl Fn(T) + Send + Sync + 'static,
) {
    let handle = Arc::new(handle);
    std::thread::spawn(move || {
        loop {
            // Each thread holds a reference, so this is their number. The rest wait in the kernel's
            // queue.
            if Arc::strong_count(&handle) > most {
                std::thread::sleep(ACCEPT_PAUSE);
                continue;
            }

            match accept() {
                Ok(connection) => {
                    let handle = Arc::clone(&handle);
                    let _ = std::thread::Builder::new().spawn(move || handle(connection));
                }
                Err(error) if error.kind() == io::ErrorKind::NotConnected => return,
                Err(_) => std::thread::sleep(ACCEPT_PAUSE),
            }
        }
    });
}

/// Locks a mutex, even a poisoned one. No mutex in this program guards anything that a panic could
/// leave half changed.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
