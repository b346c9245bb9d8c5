//! Feeds and drains a child's pipes from one thread, without ever blocking on one.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::OwnedFd;
use std::process::Child;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// The most that is read from one pipe at a time.
const CHUNK: usize = 1 << 20;

pub struct Pipes {
    stdin: Option<File>,
    input: Vec<u8>,
    written: usize,
    /// Standard output and standard error: each pipe until it closes, and what was read from it.
    outputs: [(Option<File>, Vec<u8>); 2],
    last_output: Instant,
    /// In bytes, for both together.
    largest_output: usize,
}

impl Pipes {
    /// Takes over the child's pipes. `input` is what to write to it.
    pub fn of(child: &mut Child, input: Vec<u8>, largest_output: usize) -> io::Result<Self> {
        fn unblocked(pipe: Option<impl Into<OwnedFd>>) -> io::Result<Option<File>> {
            let Some(file) = pipe.map(|pipe| File::from(pipe.into())) else {
                return Ok(None);
            };
            rustix::io::ioctl_fionbio(&file, true)?;
            Ok(Some(file))
        }

        let outputs = [
            (unblocked(child.stdout.take())?, Vec::new()),
            (unblocked(child.stderr.take())?, Vec::new()),
        ];
        Ok(Self {
            stdin: unblocked(child.stdin.take())?,
            input,
            written: 0,
            outputs,
            last_output: Instant::now(),
            largest_output,
        })
    }

    pub fn are_closed(&self) -> bool {
        self.stdin.is_none() && self.outputs.iter().all(|(pipe, _)| pipe.is_none())
    }

    pub fn last_output(&self) -> Instant {
        self.last_output
    }

    /// Moves what is ready within `patience`, and says whether anything was read.
    pub fn pump(&mut self, patience: Duration) -> io::Result<bool> {
        if self.are_closed() {
            return Ok(false);
        }

        self.wait_until_ready(patience);
        self.feed();

        let before = self.bytes_read();
        self.drain()?;
        let after = self.bytes_read();
        if after > self.largest_output {
            return Err(io::Error::other(format!(
                "it printed more than {} MiB",
                self.largest_output >> 20
            )));
        }
        if after > before {
            self.last_output = Instant::now();
        }
        Ok(after > before)
    }

    fn wait_until_ready(&self, patience: Duration) {
        let mut watched = Vec::new();
        for pipe in self.outputs.iter().flat_map(|(pipe, _)| pipe) {
            watched.push(PollFd::new(pipe, PollFlags::IN));
        }
        if let Some(pipe) = &self.stdin {
            watched.push(PollFd::new(pipe, PollFlags::OUT));
        }
        let _ = poll(&mut watched, Timespec::try_from(patience).ok().as_ref());
    }

    fn feed(&mut self) {
        let Some(pipe) = &mut self.stdin else {
            return;
        };
        match pipe.write(&self.input[self.written..]) {
            Ok(written) if self.written + written < self.input.len() => self.written += written,
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            // Either all is written, or the child has closed its input, which is its right.
            _ => self.stdin = None,
        }
    }

    fn drain(&mut self) -> io::Result<()> {
        for (pipe, bytes) in &mut self.outputs {
            let Some(file) = pipe.as_ref() else {
                continue;
            };
            match file.take(CHUNK as u64).read_to_end(bytes) {
                Ok(read) if read < CHUNK => *pipe = None,
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    fn bytes_read(&self) -> usize {
        self.outputs.iter().map(|(_, bytes)| bytes.len()).sum()
    }

    /// Returns what was read from standard output and from standard error.
    pub fn into_output(self) -> (Vec<u8>, Vec<u8>) {
        let [(_, stdout), (_, stderr)] = self.outputs;
        (stdout, stderr)
    }
}
