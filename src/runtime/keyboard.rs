//! Tells a person's keys from everything else that a terminal sends, and follows whether they have
//! left text half typed.
//!
//! A terminal also sends answers to a program's queries, and reports of the focus and the mouse.
//! None of those is typing.

const ESCAPE: u8 = 0x1b;
const CTRL_C: u8 = 0x03;
const CTRL_U: u8 = 0x15;
const CTRL_Z: u8 = 0x1a;

/// An escape sequence that is longer than this is given up on.
const LONGEST_SEQUENCE: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    /// It adds to the text that is being typed.
    Text,
    Backspace,
    /// Enter, after some text.
    Submit,
    /// Enter, with nothing typed.
    Enter,
    Escape,
    CtrlC,
    /// It empties the line.
    CtrlU,
    CtrlZ,
    /// An arrow, a function key and the like.
    Other,
}

#[derive(Default)]
pub struct Keyboard {
    /// The start of an escape sequence whose end has not come yet.
    unfinished: Vec<u8>,
    is_pasting: bool,
    typed_characters: usize,
}

impl Keyboard {
    /// Returns the keys in the next piece of the terminal's input.
    pub fn read(&mut self, input: &[u8]) -> Vec<Key> {
        let mut bytes = std::mem::take(&mut self.unfinished);
        bytes.extend_from_slice(input);

        let mut keys = Vec::new();
        let mut rest = bytes.as_slice();
        while !rest.is_empty() {
            let Some(length) = unit_length(rest) else {
                if rest.len() < LONGEST_SEQUENCE {
                    self.unfinished = rest.to_vec();
                }
                break;
            };
            keys.extend(self.key(&rest[..length]));
            rest = &rest[length..];
        }

        for key in &mut keys {
            if *key == Key::Enter && self.typed_characters > 0 {
                *key = Key::Submit;
            }
            self.typed_characters = match key {
                Key::Text => self.typed_characters + 1,
                Key::Backspace => self.typed_characters.saturating_sub(1),
                Key::Submit | Key::Enter | Key::CtrlC | Key::CtrlU => 0,
                Key::Escape | Key::CtrlZ | Key::Other => self.typed_characters,
            };
        }
        keys
    }

    pub fn has_half_typed_text(&self) -> bool {
        self.typed_characters > 0
    }

    /// For when what was typed has been used without an Enter, as a dialog's choice is.
    pub fn forget_text(&mut self) {
        self.typed_characters = 0;
    }

    /// The key that one byte or one escape sequence stands for, if any.
    fn key(&mut self, unit: &[u8]) -> Option<Key> {
        match unit {
            b"\x1b[200~" | b"\x1b[201~" => {
                self.is_pasting = unit == b"\x1b[200~";
                None
            }
            // The later bytes of a character.
            [0x80..=0xbf] => None,
            _ if self.is_pasting => Some(Key::Text),
            [byte] => Some(plain_key(*byte)),
            [ESCAPE, b'[', parameters @ .., last] => sequence_key(parameters, *last),
            [ESCAPE, b']' | b'P' | b'_' | b'^', ..] => None,
            // Alt and Enter adds a line.
            [ESCAPE, b'\r'] => Some(Key::Text),
            _ => Some(Key::Other),
        }
    }
}

/// Returns `input` without Ctrl-Z, in any of its encodings. An agent's CLI would suspend itself and
/// wait for a shell to bring it back, and its window has no shell.
pub fn without_suspend_key(input: &[u8]) -> Vec<u8> {
    let mut kept = Vec::with_capacity(input.len());
    let mut rest = input;
    while !rest.is_empty() {
        let (unit, after) = rest.split_at(unit_length(rest).unwrap_or(rest.len()));
        if Keyboard::default().key(unit) != Some(Key::CtrlZ) {
            kept.extend_from_slice(unit);
        }
        rest = after;
    }
    kept
}

/// The length of the byte or the escape sequence that `bytes` starts with, unless it is cut off.
fn unit_length(bytes: &[u8]) -> Option<usize> {
    match bytes {
        // The old kind of mouse report has three more bytes.
        [ESCAPE, b'[', b'M', rest @ ..] => (rest.len() >= 3).then_some(6),
        [ESCAPE, b'[', rest @ ..] => rest
            .iter()
            .position(|byte| (0x40..=0x7e).contains(byte))
            .map(|at| at + 3),
        [ESCAPE, b']' | b'P' | b'_' | b'^', rest @ ..] => {
            let at_bell = rest.iter().position(|&byte| byte == 0x07).map(|at| at + 3);
            let at_terminator = rest
                .windows(2)
                .position(|pair| pair == b"\x1b\\")
                .map(|at| at + 4);
            at_bell.into_iter().chain(at_terminator).min()
        }
        [ESCAPE, b'O', _, ..] => Some(3),
        [ESCAPE, next, ..] if *next != ESCAPE => Some(2),
        _ => Some(1),
    }
}

fn plain_key(byte: u8) -> Key {
    match byte {
        b'\r' => Key::Enter,
        ESCAPE => Key::Escape,
        CTRL_C => Key::CtrlC,
        CTRL_U => Key::CtrlU,
        CTRL_Z => Key::CtrlZ,
        0x7f | 0x08 => Key::Backspace,
        b'\n' | b' '.. => Key::Text,
        _ => Key::Other,
    }
}

/// The key of a control sequence. Agent CLIs ask for kitty's encoding of keys, or for xterm's
/// `modifyOtherKeys`.
fn sequence_key(parameters: &[u8], last: u8) -> Option<Key> {
    if !parameters
        .iter()
        .all(|byte| byte.is_ascii_digit() || b";:".contains(byte))
    {
        return None;
    }
    let text = String::from_utf8_lossy(parameters);
    let numbers: Vec<u32> = text
        .split(';')
        .filter_map(|field| field.split(':').next()?.parse().ok())
        .collect();
    match (last, numbers.as_slice()) {
        (b'u', &[code]) => Some(encoded_key(code, 1)),
        (b'u', &[code, modifiers, ..]) | (b'~', &[27, modifiers, code]) => {
            Some(encoded_key(code, modifiers))
        }
        (b'A'..=b'D' | b'F' | b'H' | b'Z' | b'~', _) => Some(Key::Other),
        _ => None,
    }
}

/// `modifiers` is one more than a bit for each of Shift, Alt and Control.
fn encoded_key(code: u32, modifiers: u32) -> Key {
    const SHIFT_OR_ALT: u32 = 0b011;
    const CONTROL: u32 = 0b100;
    let held = modifiers.saturating_sub(1);
    match u8::try_from(code) {
        Ok(b'\r') if held & SHIFT_OR_ALT != 0 => Key::Text,
        Ok(letter @ b'a'..=b'z') if held & CONTROL != 0 => plain_key(letter & 0x1f),
        Ok(byte) => plain_key(byte),
        Err(_) => Key::Other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_half_typed(pieces: &[&str]) -> bool {
        let mut keyboard = Keyboard::default();
        for piece in pieces {
            keyboard.read(piece.as_bytes());
        }
        keyboard.has_half_typed_text()
    }

    #[test]
    fn a_terminals_own_answers_are_not_keys_wherever_they_are_cut() {
        let answers = b"\x1b[?62;22c\x1b[24;1R\x1b[I\x1b]11;rgb:0/0/0\x1b\\\x1bP>|tmux\x1b\\\x1b[?1u\x1b[<0;3;4M";
        // A lone escape at the end of a read is the key.
        for cut in (0..answers.len()).filter(|&cut| cut == 0 || answers[cut - 1] != ESCAPE) {
            let mut keyboard = Keyboard::default();
            assert_eq!(
                [
                    keyboard.read(&answers[..cut]),
                    keyboard.read(&answers[cut..])
                ]
                .concat(),
                [],
                "{cut}"
            );
        }
    }

    #[test]
    fn text_is_half_typed_until_it_is_sent_or_taken_back() {
        for pieces in [
            &["hel"][..],
            &["\x1b[200~a\rb\x1b[201~"],
            &["a", "\x1b"],
            &["a\x1b[13;2u"],
            &["ab\x7f"],
        ] {
            assert!(is_half_typed(pieces), "{pieces:?}");
        }
        for pieces in [
            &["hello\r"][..],
            &["é\x7f"],
            &["abc\x15"],
            &["abc\x1b[99;5u"],
            &["a\x1b[13u"],
            &["\x1b[A"],
        ] {
            assert!(!is_half_typed(pieces), "{pieces:?}");
        }
    }

    #[test]
    fn an_enter_with_nothing_typed_says_nothing() {
        assert_eq!(
            Keyboard::default().read(b"\ra\r"),
            [Key::Enter, Key::Text, Key::Submit]
        );
    }

    #[test]
    fn ctrl_z_is_taken_out_in_each_encoding() {
        let input = b"a\x1a\x1b[122;5u\x1b[122;5:1u\x1b[27;5;122~\x1b[122u\x1b[";
        assert_eq!(without_suspend_key(input), b"a\x1b[122u\x1b[");
    }

    #[test]
    fn escape_is_read_in_each_encoding() {
        for input in ["\x1b", "\x1b[27u", "\x1b[27;1u", "\x1b[27;1;27~"] {
            assert_eq!(Keyboard::default().read(input.as_bytes()), [Key::Escape]);
        }
    }

    #[test]
    fn any_input_is_read_within_bounds() {
        crate::sys::arbitrary::near(
            &[
                "\x1b[200~a\x1b[201~\x1b[27;5;99~",
                "\x1b]11;x\x07\x1b[M abc",
            ],
            |text| {
                let mut keyboard = Keyboard::default();
                assert!(keyboard.read(text.as_bytes()).len() <= text.len());
                assert!(keyboard.unfinished.len() < LONGEST_SEQUENCE);
            },
        );
    }
}
