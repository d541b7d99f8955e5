//! A bad network between two processes on loopback.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

#[derive(Default)]
struct State {
    bytes: u64,
    /// From this count of bytes on, connections are cut or stalled.
    cut_at: Option<u64>,
    stall_at: Option<u64>,
    /// Connections from an earlier era drop all that they get, and never close.
    era: u32,
    has_ended: bool,
}

pub struct Proxy {
    pub address: String,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    /// `target` is a multiaddr on 127.0.0.1.
    pub fn to(target: &str) -> Proxy {
        let port: u16 = target.split('/').nth(4).unwrap().parse().unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Proxy {
            address: listener.local_addr().unwrap().to_string(),
            state: Arc::default(),
        };
        let state = proxy.state.clone();
        thread::spawn(move || {
            for near in listener
                .incoming()
                .flatten()
                .take_while(|_| !state.lock().unwrap().has_ended)
            {
                let Ok(far) = TcpStream::connect(("127.0.0.1", port)) else {
                    continue;
                };
                for (from, to) in [
                    (near.try_clone().unwrap(), far.try_clone().unwrap()),
                    (far, near),
                ] {
                    let state = state.clone();
                    thread::spawn(move || pass(from, to, &state));
                }
            }
        });
        proxy
    }

    pub fn bytes(&self) -> u64 {
        self.state.lock().unwrap().bytes
    }

    pub fn cut_after(&self, bytes: u64) {
        let mut state = self.state.lock().unwrap();
        state.cut_at = Some(state.bytes + bytes);
    }

    pub fn stall_after(&self, bytes: u64) {
        let mut state = self.state.lock().unwrap();
        state.stall_at = Some(state.bytes + bytes);
    }

    pub fn abandon(&self) {
        self.state.lock().unwrap().era += 1;
    }

    pub fn mend(&self) {
        let mut state = self.state.lock().unwrap();
        state.cut_at = None;
        state.stall_at = None;
    }
}

fn pass(mut from: TcpStream, mut to: TcpStream, state: &Mutex<State>) {
    let era = state.lock().unwrap().era;
    let mut buffer = [0; 8192];
    to.set_nodelay(true).unwrap();
    'connection: while let Ok(read @ 1..) = from.read(&mut buffer) {
        loop {
            let mut state = state.lock().unwrap();
            let has_reached = |limit: Option<u64>| limit.is_some_and(|limit| state.bytes >= limit);
            if state.has_ended || has_reached(state.cut_at) {
                break 'connection;
            } else if state.era != era {
                continue 'connection;
            } else if !has_reached(state.stall_at) {
                state.bytes += read as u64;
                break;
            }
            drop(state);
            thread::sleep(Duration::from_millis(10));
        }
        if to.write_all(&buffer[..read]).is_err() {
            break;
        }
    }
    if state.lock().unwrap().era == era {
        let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.lock().unwrap().has_ended = true;
        let _ = TcpStream::connect(&self.address);
    }
}
