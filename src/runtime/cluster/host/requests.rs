//! Answers the requests that a sandbox's owner makes of a keeper. An open file cannot cross the
//! network, so each that a keeper would hand over is made here, and joined with its like in the job.

use std::collections::HashMap;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};

use super::owner::Owner;
use super::process;
use super::rounds::Rounds;
use crate::error::{Error, Result};
use crate::runtime::cluster::messages::{HostRequest, LARGEST_FROM_JOB, receive_answer};
use crate::runtime::keeper::messages::{KeeperReply, KeeperRequest};
use crate::sys::ipc;
use crate::sys::stream::splice;
use crate::sys::wait::locked;

pub struct KeeperStandIn {
    pub rounds: Arc<Rounds>,
    /// By its port in the job, each listener that the owner was given. It is kept open, so that its
    /// port never becomes another program's, which the job could then reach.
    listeners: Mutex<HashMap<u16, TcpListener>>,
}

impl KeeperStandIn {
    pub fn new(rounds: &Arc<Rounds>) -> Arc<Self> {
        Arc::new(Self {
            rounds: Arc::clone(rounds),
            listeners: Mutex::default(),
        })
    }

    /// In the background, serves `channel` until the owner closes it.
    pub fn serve(self: Arc<Self>, channel: UnixStream, owner: Arc<Owner>) {
        std::thread::spawn(move || {
            while let Ok((request, Some(replies))) = ipc::receive_with(&channel) {
                let stand_in = Arc::clone(&self);
                let _ = std::thread::Builder::new().spawn(move || {
                    let replies = UnixStream::from(replies);
                    if let Err(error) = stand_in.carry_out(request, &replies) {
                        let _ = ipc::send(&replies, &KeeperReply::Err(error.to_string()));
                    }
                });
            }
            owner.note_leaving();
        });
    }

    fn carry_out(&self, request: KeeperRequest, replies: &UnixStream) -> Result<()> {
        match request {
            KeeperRequest::Start(spec) => process::run(&self.rounds, spec, replies),
            KeeperRequest::Listen(port) => self.listen(port, replies),
            KeeperRequest::Connect(port) => self.connect(port, replies),
        }
    }

    /// An owner that asks for any port reads its number from the listener, so the job takes the same.
    fn listen(&self, port: u16, replies: &UnixStream) -> Result<()> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let port = if port == 0 {
            listener.local_addr()?.port()
        } else {
            port
        };
        locked(&self.listeners).insert(port, listener.try_clone()?);

        receive_answer::<()>(
            &self.rounds.ask(&HostRequest::Listen(port))?,
            LARGEST_FROM_JOB,
        )?;
        ipc::send_with(replies, &KeeperReply::Ok(()), Some(listener.as_fd()))
    }

    fn connect(&self, port: u16, replies: &UnixStream) -> Result<()> {
        let stream = self.rounds.ask(&HostRequest::Connect(port))?;
        receive_answer::<()>(&stream, LARGEST_FROM_JOB)?;
        ipc::set_read_patience(&stream, None)?;
        ipc::set_write_patience(&stream, None)?;

        let (ours, owners) = connected_pair()?;
        ipc::send_with(replies, &KeeperReply::Ok(()), Some(owners.as_fd()))?;
        drop(owners);
        splice(&ours, &stream);
        Ok(())
    }

    /// Joins a connection that was made to `port` in the job with the owner's listener for it.
    pub fn pass_on(&self, port: u16, stream: &UnixStream) -> Result<()> {
        let address = locked(&self.listeners)
            .get(&port)
            .map(TcpListener::local_addr);
        let address = address.ok_or_else(|| Error::new("nothing listens there"))??;
        splice(&TcpStream::connect(address)?, stream);
        Ok(())
    }
}

fn connected_pair() -> Result<(TcpStream, TcpStream)> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let dialled = TcpStream::connect(listener.local_addr()?)?;
    loop {
        // Another program of this machine could have come first.
        let (accepted, from) = listener.accept()?;
        if from == dialled.local_addr()? {
            return Ok((accepted, dialled));
        }
    }
}
