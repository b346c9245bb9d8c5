//! What each key does.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::panel::{Panel, Tab};
use super::{BackgroundReply, Cockpit, Dialog, InputPurpose, Next};
use crate::model::ticket::TicketId;
use crate::ops::action::{self, Action, NewTicket};
use crate::output::text;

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
    pub(super) fn press(&mut self, key: KeyEvent) -> Next {
        if key.modifiers.contains(KeyModifiers::CONTROL) {
            return if key.code == KeyCode::Char('c') {
                Next::Quit
            } else {
                Next::Stay
            };
        }
        match (std::mem::replace(&mut self.dialog, Dialog::None), key.code) {
            (Dialog::None, code) => return self.command(code),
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

    fn command(&mut self, code: KeyCode) -> Next {
        let input = |purpose| Dialog::Input {
            purpose,
            text: String::new(),
        };
        self.notice = None;
        match (code, self.selected.clone()) {
            (KeyCode::Char('q'), _) => return Next::Quit,
            (KeyCode::Enter | KeyCode::Char('a'), Some(ticket)) => return Next::Attach(ticket),
            (KeyCode::Char('?'), _) => self.dialog = Dialog::Help,
            (KeyCode::Up | KeyCode::Char('k'), _) => self.step(-1),
            (KeyCode::Down | KeyCode::Char('j'), _) => self.step(1),
            (KeyCode::Tab, _) => {
                self.panel = Panel::new(Tab::ALL[(self.panel.tab as usize + 1) % Tab::ALL.len()])
            }
            (KeyCode::Char(digit @ '1'..='4'), _) => {
                self.panel = Panel::new(Tab::ALL[digit as usize - '1' as usize])
            }
            (KeyCode::PageUp, _) => self.panel.scroll(-10),
            (KeyCode::PageDown, _) => self.panel.scroll(10),
            (KeyCode::Char('l'), _) => self.panel.next_level(),
            (KeyCode::Char('o'), _) => self.panel.toggle_run(),
            (KeyCode::Char('n'), _) => self.dialog = input(InputPurpose::New),
            (KeyCode::Char('s'), Some(ticket)) => self.dialog = input(InputPurpose::Send(ticket)),
            (KeyCode::Char('i'), Some(ticket)) => {
                self.dialog = input(InputPurpose::Interrupt(ticket))
            }
            (KeyCode::Char('r'), Some(ticket))
                if self
                    .snapshot
                    .queue
                    .iter()
                    .any(|waiting| waiting.ticket == ticket) =>
            {
                self.dialog = Dialog::Confirm {
                    question: vec![format!("Start {ticket} now, past the queue and the cap?")],
                    ticket,
                    action: Action::Start {},
                };
            }
            (KeyCode::Char('r'), Some(ticket)) => self.perform(
                ticket,
                Action::Resume {
                    new: false,
                    model: None,
                },
            ),
            (KeyCode::Char('f'), Some(ticket)) => {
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
            (KeyCode::Char('x'), Some(ticket)) => self.ask_about_cleanup(ticket),
            _ => {}
        }
        Next::Stay
    }

    fn step(&mut self, by: isize) {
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
            InputPurpose::New => self.in_background(move |crew| {
                BackgroundReply::Done(
                    NewTicket {
                        text,
                        ..NewTicket::default()
                    }
                    .perform(crew),
                )
            }),
            InputPurpose::Send(ticket) => self.perform(ticket, Action::Send { text }),
            InputPurpose::Interrupt(ticket) => {
                self.perform(ticket, Action::Interrupt { reason: Some(text) })
            }
        }
    }

    fn perform(&mut self, ticket: TicketId, action: Action) {
        self.in_background(move |crew| BackgroundReply::Done(action.perform(crew, &ticket)));
    }

    fn ask_about_cleanup(&mut self, ticket: TicketId) {
        self.in_background(move |crew| match action::work_at_stake(crew, &ticket) {
            Err(error) => BackgroundReply::Done(Err(error)),
            Ok(work) => {
                let mut question = vec![format!("Stop {ticket} and remove its worktree?")];
                question.extend(
                    work.iter()
                        .map(|finding| format!("It has {}.", text::line(finding))),
                );
                question.push(
                    if work.is_empty() {
                        "It holds no work that is only here."
                    } else {
                        "That is saved under a ref first."
                    }
                    .into(),
                );
                BackgroundReply::Ask(Dialog::Confirm {
                    ticket,
                    question,
                    action: Action::Cleanup {
                        force: !work.is_empty(),
                    },
                })
            }
        });
    }
}
