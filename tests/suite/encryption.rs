//! Two processes with a relay between them, which can read and change what they send.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::process::{Outcome, Scratch};

const SECRET: &str = "TERTIUM_SECRET=long-enough-for-no-note";

/// Flips a bit of the byte at `spoilt`, in each direction of each link that gets so far.
fn pass_on(mut from: TcpStream, mut to: TcpStream, seen: Arc<Mutex<Vec<u8>>>, spoilt: usize) {
    thread::spawn(move || {
        let (mut buffer, mut offset) = ([0; 4096], 0);
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            if (offset..offset + length).contains(&spoilt) {
                buffer[spoilt - offset] ^= 1;
            }
            offset += length;
            seen.lock().unwrap().extend(&buffer[..length]);
            if to.write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        drop(to.shutdown(Shutdown::Write));
    });
}

/// What the two processes did, and whether the relay saw their texts.
fn relayed(flags: [&str; 2], spoilt: usize) -> ([Outcome; 2], bool) {
    let scratch = Scratch::new();
    scratch.write("p.lp", "n(1..20000). p(@concat(confidential,N)) :- n(N).");
    let listeners = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let [first, second, middle] = listeners.each_ref().map(|listener| listener.local_addr().unwrap());
    let relay = listeners.into_iter().next_back().unwrap();
    scratch.write("hosts0", format!("{first}\n{second}\n")).write("hosts1", format!("{middle}\n{second}\n"));
    let seen = Arc::new(Mutex::new(Vec::new()));
    let shared = Arc::clone(&seen);
    thread::spawn(move || {
        let links = relay.incoming().filter_map(|client| client.ok().zip(TcpStream::connect(first).ok()));
        for (client, server) in links.take(2) {
            pass_on(client.try_clone().unwrap(), server.try_clone().unwrap(), Arc::clone(&shared), spoilt);
            pass_on(server, client, Arc::clone(&shared), spoilt);
        }
    });
    let running = [0, 1].map(|process| {
        let place = format!("--hosts hosts{process} --process {process} --timeout 60s");
        scratch.start(&format!("{SECRET} tertium run p.lp --count -j1 {place} {}", flags[process]))
    });
    let outcomes = running.map(|process| process.finish());
    let is_readable = seen.lock().unwrap().windows(12).any(|bytes| bytes == b"confidential");
    (outcomes, is_readable)
}

#[test]
fn only_plain_links_show_the_data() {
    for (flag, is_plain) in [("--encrypt always", false), ("--encrypt never", true)] {
        let ([first, _], is_readable) = relayed([flag; 2], usize::MAX);
        assert_eq!((first.clean().as_str(), is_readable), ("p/1: 20000 true, 0 undefined\n", is_plain));
    }
}

#[test]
fn a_changed_byte_ends_the_run() {
    let (outcomes, _) = relayed(["--encrypt always"; 2], 20_000);
    for outcome in outcomes {
        assert_eq!(outcome.says(3, &["a message was changed on its way"]), "");
    }
}

#[test]
fn a_peer_is_not_talked_down_to_plain_text() {
    let (outcomes, is_readable) = relayed(["--encrypt always", "--encrypt never"], usize::MAX);
    assert!(!is_readable);
    for outcome in outcomes {
        outcome.says(3, &["differs in its encryption"]);
    }
}
