//! A server on loopback that keeps whatever it is sent.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

pub struct RecordingServer {
    pub address: String,
    received: Arc<Mutex<String>>,
}

impl RecordingServer {
    /// `answer` is given the head of each request, also of one that follows a `CONNECT`.
    pub fn start(answer: fn(&str) -> String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            address: listener.local_addr().unwrap().to_string(),
            received: Arc::default(),
        };

        let received = Arc::clone(&server.received);
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let mut bytes = [0; 8192];
                while let Ok(length @ 1..) = client.read(&mut bytes) {
                    let head = String::from_utf8_lossy(&bytes[..length]);
                    received.lock().unwrap().push_str(&head);
                    let answer = answer(&head);
                    let _ = client.write_all(answer.as_bytes());
                    if answer.contains("Connection: close") {
                        break;
                    }
                }
            }
        });
        server
    }

    pub fn received(&self) -> String {
        self.received.lock().unwrap().clone()
    }
}

pub fn response(status: u16, body: &str) -> String {
    format!(
        "HTTP/1.1 {status} -\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    )
}
