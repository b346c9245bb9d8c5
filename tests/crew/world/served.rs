//! Serves a stand-in's state over HTTP on loopback.

use std::sync::{Arc, Mutex, MutexGuard};

use wiremock::{Mock, MockServer, Request, ResponseTemplate, matchers};

pub struct Served<T> {
    state: Arc<Mutex<T>>,
    server: Arc<(MockServer, tokio::runtime::Runtime)>,
}

impl<T> Clone for Served<T> {
    fn clone(&self) -> Self {
        Self {
            state: Arc::clone(&self.state),
            server: Arc::clone(&self.server),
        }
    }
}

impl<T: Send + 'static> Served<T> {
    pub(super) fn new(state: T, respond: fn(&mut T, &Request) -> ResponseTemplate) -> Self {
        let state = Arc::new(Mutex::new(state));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let served = Arc::clone(&state);
        let server = runtime.block_on(async {
            let server = MockServer::builder()
                .disable_request_recording()
                .start()
                .await;
            Mock::given(matchers::any())
                .respond_with(move |request: &Request| {
                    respond(&mut served.lock().unwrap(), request)
                })
                .mount(&server)
                .await;
            server
        });
        Self {
            state,
            server: Arc::new((server, runtime)),
        }
    }

    pub fn address(&self) -> String {
        self.server.0.uri()
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.state.lock().unwrap()
    }
}
