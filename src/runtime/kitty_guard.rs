//! Keeps a sandbox's output from commanding kitty.
//!
//! With `allow_remote_control yes`, kitty runs any command that a program in one of its windows
//! prints in a device control string. Its graphics strings can name files on the host.

const ESCAPE: u8 = 0x1b;
const DELETE: u8 = 0x7f;

/// In UTF-8, the first byte of the one-character forms of the sequences that start those strings.
const C1_LEAD: u8 = 0xc2;

/// Starts a string that every terminal ignores.
const PRIVACY_MESSAGE: u8 = b'^';

/// Disarms a stream of output. It judges each byte by the last that it let through, so no way of
/// cutting or padding a sequence gets one past it.
pub struct KittyGuard {
    is_needed: bool,
    previous: u8,
}

impl KittyGuard {
    /// The guard does nothing unless this process's output ends up in kitty, perhaps through tmux.
    pub fn for_this_terminal() -> Self {
        let is_kitty = std::env::var_os("KITTY_WINDOW_ID").is_some()
            || std::env::var_os("TERM").is_some_and(|name| name == "xterm-kitty");
        Self {
            is_needed: is_kitty,
            previous: 0,
        }
    }

    pub fn disarm(&mut self, output: &[u8]) -> Vec<u8> {
        if !self.is_needed {
            return output.to_vec();
        }

        let mut passed = Vec::with_capacity(output.len());
        for &byte in output {
            self.previous = match (self.previous, byte) {
                (ESCAPE, b'P' | b'_') => PRIVACY_MESSAGE,
                (ESCAPE, ..b' ' | DELETE..) => continue,
                (C1_LEAD, 0x80..=0x9f) => 0xa0,
                _ => byte,
            };
            passed.push(self.previous);
        }
        passed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_command_gets_through_wherever_it_is_cut_and_text_is_untouched() {
        let output = "\x1b[1mé…\x1bP@kitty-cmd\x1b\\\x1b\0P\x1b\x1b_G\u{90}x".as_bytes();
        for cut in 0..output.len() {
            let mut guard = KittyGuard {
                is_needed: true,
                previous: 0,
            };
            let passed = [guard.disarm(&output[..cut]), guard.disarm(&output[cut..])].concat();
            assert_eq!(
                passed,
                "\x1b[1mé…\x1b^@kitty-cmd\x1b\\\x1b^\x1b^G\u{a0}x".as_bytes()
            );
        }
    }
}
