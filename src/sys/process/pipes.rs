//! Feeds and drains a child's pipes from one thread, without ever blocking on one.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::process::Child;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

const LARGEST_OUTPUT: usize = 256 << 20;

pub struct Pipes {
    stdin: Option<File>,
    input: Vec<u8>,
    written: usize,
    outputs: [(Option<File>, Vec<u8>); 2],
    last_output: Instant,
}

impl Pipes {
    pub fn of(child: &mut Child, input: Vec<u8>) -> io::Result<Self> {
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
        let readable = self
            .outputs
            .iter()
            .flat_map(|(pipe, _)| pipe)
            .map(|pipe| PollFd::new(pipe, PollFlags::IN));
        let mut watched: Vec<_> = readable
            .chain(
                self.stdin
                    .iter()
                    .map(|pipe| PollFd::new(pipe, PollFlags::OUT)),
            )
            .collect();
        let _ = poll(&mut watched, Timespec::try_from(patience).ok().as_ref());
        self.feed();
        let before = self.outputs[0].1.len() + self.outputs[1].1.len();
        for (pipe, bytes) in &mut self.outputs {
            const CHUNK: usize = 1 << 20;
            match pipe
                .as_ref()
                .map(|pipe| pipe.take(CHUNK as u64).read_to_end(bytes))
            {
                Some(Ok(read)) if read < CHUNK => *pipe = None,
                Some(Err(error)) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
                _ => {}
            }
        }
        let after = self.outputs[0].1.len() + self.outputs[1].1.len();
        if after > LARGEST_OUTPUT {
            return Err(io::Error::other("it printed more than 256 MiB"));
        }
        if after > before {
            self.last_output = Instant::now();
        }
        Ok(after > before)
    }

    fn feed(&mut self) {
        match self
            .stdin
            .as_mut()
            .map(|pipe| pipe.write(&self.input[self.written..]))
        {
            Some(Ok(written)) if self.written + written < self.input.len() => {
                self.written += written
            }
            Some(Err(error))
                if matches!(
                    error.kind(),
                    io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
                ) => {}
            // Either all is written, or the child has closed its input, which is its right.
            _ => self.stdin = None,
        }
    }

    pub fn into_output(self) -> (Vec<u8>, Vec<u8>) {
        let [(_, stdout), (_, stderr)] = self.outputs;
        (stdout, stderr)
    }
}
