//! `crew cockpit`: the snapshot in a terminal. Everything that can take time happens on another thread.

mod draw;
mod keys;
mod panel;

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{
    self, DisableBracketedPaste, EnableBracketedPaste, Event, KeyEventKind,
};
use ratatui::crossterm::execute;

use self::panel::{Panel, Tab};
use crate::error::{Error, Kind, Result};
use crate::model::ticket::TicketId;
use crate::ops::action::Action;
use crate::ops::crew::Crew;
use crate::ops::runs::{find, window};
use crate::ops::status::Snapshot;
use crate::ops::status::feed::SnapshotFeed;
use crate::output::text;
use crate::sys::shutdown;

const FRAME: Duration = Duration::from_millis(100);

/// What is asked of the person just now.
enum Dialog {
    None,
    Help,
    Input {
        purpose: InputPurpose,
        text: String,
    },
    Confirm {
        ticket: TicketId,
        question: Vec<String>,
        action: Action,
    },
}

#[derive(Clone)]
enum InputPurpose {
    New,
    Send(TicketId),
    Interrupt(TicketId),
}

/// What background work comes back with.
enum BackgroundReply {
    Done(Result<String>),
    Ask(Dialog),
}

struct Cockpit {
    feed: Arc<SnapshotFeed>,
    snapshot: Arc<Snapshot>,
    /// By ticket and not by row, so that the selection stays on it when the rows move.
    selected: Option<TicketId>,
    panel: Panel,
    dialog: Dialog,
    notice: Option<Result<String>>,
    busy: usize,
    replies: (Sender<BackgroundReply>, Receiver<BackgroundReply>),
}

enum Next {
    Stay,
    Attach(TicketId),
    Quit,
}

/// The terminal as the cockpit wants it, until this is dropped. ratatui restores it on a panic too.
struct Fullscreen(DefaultTerminal);

impl Fullscreen {
    fn enter() -> Result<Self> {
        let terminal = Self(ratatui::try_init()?);
        execute!(io::stdout(), EnableBracketedPaste)?;
        Ok(terminal)
    }
}

impl Drop for Fullscreen {
    fn drop(&mut self) {
        let _ = execute!(io::stdout(), DisableBracketedPaste);
        let _ = self.0.show_cursor();
        let _ = ratatui::try_restore();
    }
}

pub fn run(crew: Crew) -> Result<()> {
    if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        return Err(Error::of(Kind::Usage, "the cockpit needs a terminal")
            .hint("use `crew status` in a script"));
    }
    shutdown::listen()?;
    let feed = SnapshotFeed::start(crew);
    let snapshot = feed.latest()?;
    let panel = Panel::new(Tab::Screen);
    let mut cockpit = Cockpit {
        feed,
        snapshot,
        selected: None,
        panel,
        dialog: Dialog::None,
        notice: None,
        busy: 0,
        replies: mpsc::channel(),
    };
    while let Next::Attach(ticket) = cockpit.event_loop(&mut Fullscreen::enter()?.0)? {
        let attached =
            find::find_run(&cockpit.feed.crew, &ticket).and_then(|run| window::attach(&run));
        cockpit.notice = attached.err().map(Err);
    }
    Ok(())
}

impl Cockpit {
    fn event_loop(&mut self, terminal: &mut DefaultTerminal) -> Result<Next> {
        while !shutdown::requested() {
            self.catch_up();
            terminal.draw(|frame| draw::all(frame, self))?;
            if !event::poll(FRAME)? {
                continue;
            }
            match (event::read()?, &mut self.dialog) {
                (Event::Paste(pasted), Dialog::Input { text, .. }) => {
                    text.push_str(&text::plain(&pasted))
                }
                (Event::Key(key), _) if key.kind == KeyEventKind::Press => match self.press(key) {
                    Next::Stay => {}
                    next => return Ok(next),
                },
                _ => {}
            }
        }
        Ok(Next::Quit)
    }

    /// Takes in whatever the other threads have finished.
    fn catch_up(&mut self) {
        match self.feed.latest() {
            Ok(snapshot) => self.snapshot = snapshot,
            Err(error) => self.notice = Some(Err(error)),
        }
        while let Ok(reply) = self.replies.1.try_recv() {
            self.busy -= 1;
            match reply {
                BackgroundReply::Done(result) => self.notice = Some(result),
                // A question must not take the place of something that is being typed.
                BackgroundReply::Ask(dialog) if matches!(self.dialog, Dialog::None) => {
                    self.dialog = dialog
                }
                BackgroundReply::Ask(_) => {}
            }
        }
        let tickets = self.tickets();
        self.selected = self
            .selected
            .take()
            .filter(|ticket| tickets.contains(ticket))
            .or(tickets.first().cloned());
        self.panel.catch_up(&self.feed.crew, self.selected.as_ref());
    }

    /// In the order of the rows.
    fn tickets(&self) -> Vec<TicketId> {
        self.snapshot
            .runs
            .iter()
            .map(|run| &run.ticket)
            .chain(self.snapshot.queue.iter().map(|waiting| &waiting.ticket))
            .cloned()
            .collect()
    }

    fn in_background(&mut self, work: impl FnOnce(&Crew) -> BackgroundReply + Send + 'static) {
        let feed = Arc::clone(&self.feed);
        let replies = self.replies.0.clone();
        self.busy = self.busy + 1;
        self.notice = None;
        std::thread::spawn(move || {
            let reply = work(&feed.crew);
            feed.update();
            replies.send(reply).is_ok()
        });
    }
}
