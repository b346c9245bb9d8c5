//! Handles the keys that are pressed in the cockpit.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::panel::{Panel, Tab};
use super::{BackgroundReply, Cockpit, Dialog, InputPurpose, Next};
use crate::model::ticket::TicketId;
use crate::ops::action::{self, Action, NewTicket};
use crate::output::text;

/// The rows of the help dialog: the keys, and what they do.
pub const HELP: [(&str, &str); 14] = [
    ("↑ ↓ j k", "choose a run or a waiting ticket"),
    ("Tab 1 2 3 4", "screen, diff, doctor, logs"),
    ("PgUp PgDn", "scroll that"),
    ("l", "logs: change the least level"),
    ("o", "logs: only this run, or all"),
    ("n", "write a new ticket and start it"),
    ("Enter a", "attach to the agent's window"),
    ("s", "send the agent a message"),
    ("i", "interrupt"),
    ("r", "resume, or start a waiting ticket now"),
    ("f", "finish: verify, push, open the pull request"),
    ("x", "clean up"),
    ("?", "this help"),
    ("q", "quit; the agents keep running"),
];

impl Cockpit {
    /// Gives a key to the open dialog, or treats it as a command if none is open.
    pub(super) fn press(&mut self, key: KeyEvent) -> Next {
        if key.modifiers.contains(KeyModifiers::CONTROL) {
            return if key.code == KeyCode::Char('c') {
                Next::Quit
            } else {
                Next::Stay
            };
        }

        match (std::mem::replace(&mut self.dialog, Dialog::None), key.code) {
            (Dialog::None, code) => return self.run_command(code),
            (Dialog::Confirm { ticket, action, .. }, KeyCode::Char('y')) => {
                self.perform(ticket, action)
            }
            (Dialog::Input { purpose, text }, KeyCode::Enter) => self.submit(purpose, text),
            (Dialog::Input { purpose, mut text }, code) if code != KeyCode::Esc => {
                match code {
                    KeyCode::Char(c) => text.push(c),
                    KeyCode::Backspace => _ = text.pop(),
                    _ => {}
                }
                self.dialog = Dialog::Input { purpose, text };
            }
            _ => {}
        }
        Next::Stay
    }

    fn run_command(&mut self, code: KeyCode) -> Next {
        self.notice = None;
        match code {
            KeyCode::Char('q') => return Next::Quit,
            KeyCode::Char('?') => self.dialog = Dialog::Help,
            KeyCode::Up | KeyCode::Char('k') => self.move_selection(-1),
            KeyCode::Down | KeyCode::Char('j') => self.move_selection(1),
            KeyCode::Tab => self.panel = Panel::new(self.panel.tab.next()),
            KeyCode::Char(digit @ '1'..='4') => {
                self.panel = Panel::new(Tab::ALL[digit as usize - '1' as usize])
            }
            KeyCode::PageUp => self.panel.scroll(-10),
            KeyCode::PageDown => self.panel.scroll(10),
            KeyCode::Char('l') => self.panel.next_level(),
            KeyCode::Char('o') => self.panel.toggle_run(),
            KeyCode::Char('n') => self.open_input(InputPurpose::New),
            _ => return self.run_ticket_command(code),
        }
        Next::Stay
    }

    /// Handles the keys that act on the selected ticket.
    fn run_ticket_command(&mut self, code: KeyCode) -> Next {
        let Some(ticket) = self.selected.clone() else {
            return Next::Stay;
        };

        match code {
            KeyCode::Enter | KeyCode::Char('a') => return Next::Attach(ticket),
            KeyCode::Char('s') => self.open_input(InputPurpose::Send(ticket)),
            KeyCode::Char('i') => self.open_input(InputPurpose::Interrupt(ticket)),
            KeyCode::Char('r') if self.is_queued(&ticket) => self.ask_about_start(ticket),
            KeyCode::Char('r') => self.resume(ticket),
            KeyCode::Char('f') => self.ask_about_finish(ticket),
            KeyCode::Char('x') => self.ask_about_cleanup(ticket),
            _ => {}
        }
        Next::Stay
    }

    fn is_queued(&self, ticket: &TicketId) -> bool {
        self.snapshot
            .queue
            .iter()
            .any(|waiting| waiting.ticket == *ticket)
    }

    fn open_input(&mut self, purpose: InputPurpose) {
        self.dialog = Dialog::Input {
            purpose,
            text: String::new(),
        };
    }

    fn move_selection(&mut self, by: isize) {
        let tickets = self.tickets();
        let index = tickets
            .iter()
            .position(|ticket| Some(ticket) == self.selected.as_ref())
            .unwrap_or(0);
        self.selected = tickets
            .get(index.saturating_add_signed(by))
            .or(tickets.last())
            .cloned();
    }

    fn submit(&mut self, purpose: InputPurpose, text: String) {
        match purpose {
            InputPurpose::New => {
                let ticket = NewTicket {
                    text,
                    ..NewTicket::default()
                };
                self.in_background(move |crew| BackgroundReply::Done(ticket.perform(crew)));
            }
            InputPurpose::Send(ticket) => self.perform(ticket, Action::Send { text }),
            InputPurpose::Interrupt(ticket) => {
                self.perform(ticket, Action::Interrupt { reason: Some(text) })
            }
        }
    }

    fn perform(&mut self, ticket: TicketId, action: Action) {
        self.in_background(move |crew| BackgroundReply::Done(action.perform(crew, &ticket)));
    }

    fn resume(&mut self, ticket: TicketId) {
        let action = Action::Resume {
            new: false,
            model: None,
        };
        self.perform(ticket, action);
    }

    fn ask_about_start(&mut self, ticket: TicketId) {
        self.dialog = Dialog::Confirm {
            question: vec![format!("Start {ticket} now, past the queue and the cap?")],
            ticket,
            action: Action::Start {},
        };
    }

    fn ask_about_finish(&mut self, ticket: TicketId) {
        let question = vec![
            format!("Push {ticket} and open its pull request?"),
            "This approves any change to protected paths.".into(),
        ];
        self.dialog = Dialog::Confirm {
            question,
            ticket,
            action: Action::Finish {},
        };
    }

    fn ask_about_cleanup(&mut self, ticket: TicketId) {
        self.in_background(move |crew| match action::work_at_stake(crew, &ticket) {
            Ok(work) => BackgroundReply::Ask(cleanup_dialog(ticket, &work)),
            Err(error) => BackgroundReply::Done(Err(error)),
        });
    }
}

/// Returns the dialog that confirms a cleanup, naming the `work` that would have to be saved.
fn cleanup_dialog(ticket: TicketId, work: &[String]) -> Dialog {
    let has_work = !work.is_empty();
    let mut question = vec![format!("Stop {ticket} and remove its worktree?")];
    for finding in work {
        question.push(format!("It has {}.", text::line(finding)));
    }
    if has_work {
        question.push("That is saved under a ref first.".into());
    } else {
        question.push("It holds no work that is only here.".into());
    }

    Dialog::Confirm {
        ticket,
        question,
        action: Action::Cleanup { force: has_work },
    }
}
