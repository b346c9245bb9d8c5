//! Keeps a process that lives long from holding on to code that it ran once.

/// Unmaps this program's own code and constants. Whatever is used again comes back from the page cache.
///
/// Linux maps 64 KiB or more around each page that is touched, so starting up leaves most of the binary resident.
#[cfg(target_os = "linux")]
pub fn release_code() {
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    for range in never_written(&maps, release_code as fn() as usize) {
        // SAFETY: nothing in the range was ever written to, so each page comes back from the file as it was.
        // No crate wraps this advice safely, since it discards the contents of any other kind of mapping.
        unsafe { libc::madvise(std::ptr::without_provenance_mut(range.start), range.len(), libc::MADV_DONTNEED) };
    }
}

#[cfg(not(target_os = "linux"))]
pub fn release_code() {}

/// The code around `address`, and the start of the same file. A later read-only mapping has had relocations written.
#[cfg(target_os = "linux")]
fn never_written(maps: &str, address: usize) -> Vec<std::ops::Range<usize>> {
    let mapping = |line: &str| {
        let [range, access, offset, device, inode, ..] = line.split(' ').collect::<Vec<_>>()[..] else { return None };
        let (start, end) = range.split_once('-')?;
        let range = usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?;
        let is_clean = inode != "0" && (access == "r-xp" || (access == "r--p" && offset == "00000000"));
        is_clean.then(|| (range, format!("{device} {inode}")))
    };
    let clean: Vec<_> = maps.lines().filter_map(mapping).collect();
    let own = clean.iter().find(|(range, _)| range.contains(&address)).map(|(_, file)| file);
    clean.iter().filter(|(_, file)| Some(file) == own).map(|(range, _)| range.clone()).collect()
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn only_the_binarys_unwritten_mappings_are_released() {
        let maps = "1000-2000 r--p 00000000 fe:00 7 /crew\n2000-3000 r-xp 00001000 fe:00 7 /crew\n\
                    3000-4000 r--p 00002000 fe:00 7 /crew\n4000-5000 rw-p 00003000 fe:00 7 /crew\n\
                    5000-6000 r-xp 00000000 00:00 0\n6000-7000 r-xp 00001000 fe:00 8 /libc.so";
        assert_eq!(never_written(maps, 0x2800), [0x1000..0x2000, 0x2000..0x3000]);
        assert!(never_written(maps, 0x5800).is_empty());
    }
}
