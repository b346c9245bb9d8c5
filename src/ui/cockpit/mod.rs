//! Runs the cockpit, a full-screen terminal view of the runs and the queue. Everything that can
//! take time happens on another thread.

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
use crate::ops::runs::visit;
use crate::ops::status::Snapshot;
use crate::ops::status::feed::SnapshotFeed;
use crate::output::text;
use crate::sys::shutdown;

const REDRAW_INTERVAL: Duration = Duration::from_millis(100);

/// The box that is open over the cockpit, which takes the next key.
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

/// What the text typed into an input dialog is for.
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
    /// Kept by ticket and not by row, so that the selection follows its ticket when the rows move.
    selected: Option<TicketId>,
    panel: Panel,
    dialog: Dialog,
    /// The last action's result: a message for the footer, or an error for a dialog.
    notice: Option<Result<String>>,
    /// How many background tasks have not replied yet.
    pending_tasks: usize,
    reply_sender: Sender<BackgroundReply>,
    replies: Receiver<BackgroundReply>,
}

/// What the cockpit does after a key.
enum Next {
    Stay,
    Attach(TicketId),
    Quit,
}

/// Keeps the terminal in full-screen mode until this is dropped. ratatui restores the terminal on a
/// panic too.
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

/// Shows the cockpit until the person quits or a signal arrives.
pub fn run(crew: Crew) -> Result<()> {
    if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        return Err(Error::of(Kind::Usage, "the cockpit needs a terminal")
            .hint("use `crew status` in a script"));
    }

    shutdown::listen()?;
    let mut cockpit = Cockpit::new(SnapshotFeed::start(crew))?;

    while let Next::Attach(ticket) = cockpit.event_loop(&mut Fullscreen::enter()?.0)? {
        let attached = visit::attach(&cockpit.feed.crew, &ticket);
        cockpit.notice = attached.err().map(Err);
    }
    Ok(())
}

impl Cockpit {
    fn new(feed: Arc<SnapshotFeed>) -> Result<Self> {
        let snapshot = feed.latest()?;
        let (reply_sender, replies) = mpsc::channel();
        Ok(Self {
            feed,
            snapshot,
            selected: None,
            panel: Panel::new(Tab::Screen),
            dialog: Dialog::None,
            notice: None,
            pending_tasks: 0,
            reply_sender,
            replies,
        })
    }

    /// Draws and handles input until the person attaches or quits, or a signal arrives.
    fn event_loop(&mut self, terminal: &mut DefaultTerminal) -> Result<Next> {
        while !shutdown::requested() {
            self.catch_up();
            terminal.draw(|frame| draw::all(frame, self))?;
            if !event::poll(REDRAW_INTERVAL)? {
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

        while let Ok(reply) = self.replies.try_recv() {
            self.pending_tasks -= 1;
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

    /// Returns the listed tickets, in the order of their rows.
    fn tickets(&self) -> Vec<TicketId> {
        self.snapshot
            .runs
            .iter()
            .map(|run| &run.ticket)
            .chain(self.snapshot.queue.iter().map(|waiting| &waiting.ticket))
            .cloned()
            .collect()
    }

    /// Runs `work` on another thread. `catch_up` takes in its reply.
    fn in_background(&mut self, work: impl FnOnce(&Crew) -> BackgroundReply + Send + 'static) {
        let feed = Arc::clone(&self.feed);
        let sender = self.reply_sender.clone();

        self.pending_tasks += 1;
        self.notice = None;
        std::thread::spawn(move || {
            let reply = work(&feed.crew);
            feed.update();
            let _ = sender.send(reply);
        });
    }
}
