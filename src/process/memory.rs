//! Keeps a process that lives long from holding on to code that it ran once.

/// Unmaps this program's own code. Whatever runs again comes back from the page cache.
///
/// Linux maps 64 KiB or more around each page that is touched, so starting up leaves most of the binary resident.
#[cfg(target_os = "linux")]
pub fn release_code() {
    let here = release_code as fn() as usize;
    let code = |line: &str| {
        let (start, end) = line.split_once(" r-xp ")?.0.split_once('-')?;
        Some(usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
    };
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    if let Some(range) = maps.lines().filter_map(code).find(|range| range.contains(&here)) {
        // SAFETY: the range is the binary's own code, which is never written to, so every page comes back the same.
        // No crate wraps this advice safely, since it would discard the contents of any other kind of mapping.
        unsafe { libc::madvise(std::ptr::without_provenance_mut(range.start), range.len(), libc::MADV_DONTNEED) };
    }
}

#[cfg(not(target_os = "linux"))]
pub fn release_code() {}
