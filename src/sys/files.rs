//! Reads files as people save them, and writes and removes them so that a crash leaves nothing half
//! done.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::error::{Context, Error, Result};
use crate::sys::wait;

/// The most that a config, a prompt or a local ticket may hold.
pub const LARGEST_TEXT: u64 = 1 << 20;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and gives every line a plain line
/// feed.
pub fn read_text(path: &Path) -> Result<String> {
    let read = || {
        // Opening a named pipe would wait for ever.
        if !fs::metadata(path)?.is_file() {
            return Err(Error::new("it is not a regular file"));
        }
        read_stream(File::open(path)?)
    };
    read().context(|| format!("cannot read {}", path.display()))
}

/// Like [`read_text`], from any reader.
pub fn read_stream(stream: impl Read) -> Result<String> {
    let mut bytes = Vec::new();
    stream.take(LARGEST_TEXT + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > LARGEST_TEXT {
        return Err(Error::new("it is larger than the limit of 1 MiB").hint("shorten the file"));
    }
    decode(&bytes)
}

/// Decodes bytes as [`read_text`] does.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let decoded = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => decode_utf8(bytes),
    };
    let text = decoded.map_err(|error| error.hint("save the file as UTF-8"))?;

    Ok(text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

fn decode_utf16(bytes: &[u8], to_unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, rest) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(to_unit).collect();
    match String::from_utf16(&units) {
        Ok(text) if rest.is_empty() => Ok(text),
        _ => Err(Error::new("it is broken UTF-16")),
    }
}

fn decode_utf8(bytes: &[u8]) -> Result<String> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let valid = &bytes[..error.valid_up_to()];
        let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
        Error::new(format!("line {line} is not UTF-8"))
    })
}

/// Creates a folder and its parents, for this user alone.
pub fn private_dir(path: &Path) -> Result<()> {
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
        .context(|| format!("cannot create {}", path.display()))
}

/// Replaces a file in one step, creating its folder if need be. Only this user can read it.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    private_dir(folder)?;

    let replace = || -> io::Result<()> {
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        draft.write_all(content.as_ref())?;
        draft.persist(path)?;
        Ok(())
    };
    replace().context(|| format!("cannot write {}", path.display()))
}

/// Like [`write`], for a script that this user may run.
pub fn write_program(path: &Path, script: &str) -> Result<()> {
    write(path, script)?;
    Ok(fs::set_permissions(
        path,
        fs::Permissions::from_mode(0o700),
    )?)
}

/// Whether anything is at `path`, a dangling link included.
pub fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// The entries of a folder; none if it cannot be read.
pub fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
}

/// Returns `path` with its links resolved as far as it exists.
pub fn real(path: &Path) -> PathBuf {
    match (path.canonicalize(), path.parent(), path.file_name()) {
        (Ok(real), ..) => real,
        (Err(_), Some(parent), Some(name)) => real(parent).join(name),
        _ => path.to_owned(),
    }
}

/// A value that changes whenever the file does.
pub fn stamp(metadata: &fs::Metadata) -> (u64, u64, i64, i64) {
    (
        metadata.ino(),
        metadata.len(),
        metadata.mtime(),
        metadata.mtime_nsec(),
    )
}

/// A value that changes whenever one of a folder's entries does.
pub fn folder_stamp(folder: &Path) -> u64 {
    let of_entry = |path: PathBuf| {
        let mut hasher = DefaultHasher::new();
        (path.metadata().ok().as_ref().map(stamp), path).hash(&mut hasher);
        hasher.finish()
    };
    entries(folder).map(of_entry).fold(0, u64::wrapping_add)
}

/// Removes a file or a whole folder, following no link. Being absent already is fine.
pub fn remove(path: &Path) -> Result<()> {
    // An indexer can add files while the folder empties.
    let settled = wait::for_value(Duration::from_secs(5), || {
        match remove_even_read_only(path) {
            Err(error) if error.kind() == io::ErrorKind::DirectoryNotEmpty => None,
            result => Some(result),
        }
    });
    settled
        .unwrap_or_else(|| remove_even_read_only(path))
        .context(|| format!("cannot remove {}", path.display()))
}

/// Some folders, such as Go's module cache, are read-only.
fn remove_even_read_only(path: &Path) -> io::Result<()> {
    remove_once(path).or_else(|_| {
        make_writable(path);
        remove_once(path)
    })
}

fn remove_once(path: &Path) -> io::Result<()> {
    match path.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(path),
        Ok(_) => fs::remove_file(path),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error),
    }
}

fn make_writable(root: &Path) {
    let mut pending = vec![root.to_owned()];
    while let Some(path) = pending.pop() {
        if path
            .symlink_metadata()
            .is_ok_and(|metadata| metadata.is_dir())
        {
            let _ = fs::set_permissions(&path, fs::Permissions::from_mode(0o700));
            pending.extend(entries(&path));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_encoding_reads_the_same() {
        let text = "a = \"é\"\r\nb = 2\r\n";
        let marked = format!("\u{feff}{text}");
        let forms: [Vec<u8>; 5] = [
            text.into(),
            marked.clone().into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ];
        for bytes in forms {
            assert_eq!(decode(&bytes).unwrap(), "a = \"é\"\nb = 2\n");
        }
    }

    #[test]
    fn a_folder_is_removed_though_files_keep_appearing_in_it() {
        let root = tempfile::tempdir().unwrap();
        for round in 0..20 {
            let folder = root.path().join(round.to_string());
            write(&folder.join("first"), "").unwrap();
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    (0..500).try_for_each(|number| {
                        File::create(folder.join(number.to_string())).map(drop)
                    })
                });
                crate::sys::wait::until(Duration::MAX, || exists(&folder.join("20")));
                remove(&folder).unwrap();
            });
            assert!(!exists(&folder));
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert_eq!(
            decode(b"ok\ncaf\xe9").unwrap_err().to_string(),
            "line 2 is not UTF-8"
        );
    }

    #[test]
    fn any_text_reads_the_same_in_each_encoding() {
        crate::sys::arbitrary::near(&["key = 1\r\nother = \"é\"\n"], |text| {
            let marked = format!("\u{feff}{text}");
            let wide = |bytes: fn(u16) -> [u8; 2]| {
                decode(&marked.encode_utf16().flat_map(bytes).collect::<Vec<_>>()).unwrap()
            };
            let plain = decode(marked.as_bytes()).unwrap();
            assert!(
                wide(u16::to_le_bytes) == plain
                    && wide(u16::to_be_bytes) == plain
                    && !plain.contains('\r')
            );
        });
    }
}
