//! Messages between workers outside any dataflow.
//!
//! They use timely's channels, but not its progress tracking, which would tell every worker of each one.

use std::collections::VecDeque;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_bytes::ByteBuf;
use timely::communication::{Pull, Push};
use timely::dataflow::Scope;
use timely::dataflow::channels::{ContainerBytes, Message};
use timely::progress::Stamp;

pub fn encode(value: &impl Serialize) -> ByteBuf {
    ByteBuf::from(bincode::serialize(value).expect("plain data serialises"))
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    bincode::deserialize(bytes).expect("peers are the same build")
}

pub struct Mailbox<T> {
    own: usize,
    pushers: Vec<Box<dyn Push<Message<(), T>>>>,
    puller: Box<dyn Pull<Message<(), T>>>,
    /// By their source.
    arrived: Vec<VecDeque<T>>,
}

impl<T: ContainerBytes + Send + 'static> Mailbox<T> {
    /// An arrival wakes the worker for as long as the dataflow of `scope` lasts.
    pub fn new(scope: Scope<'_, u32>) -> Self {
        let worker = scope.worker();
        let (pushers, puller) = worker.allocate(worker.new_identifier(), scope.addr());
        Self { own: worker.index(), arrived: pushers.iter().map(|_| VecDeque::new()).collect(), pushers, puller }
    }

    pub fn send(&mut self, target: usize, data: T) {
        self.pushers[target].send(Message { stamp: Stamp::default(), data, from: self.own, seq: 0 });
        self.pushers[target].done();
    }

    /// Takes in what the worker's last step has received.
    pub fn collect(&mut self) {
        while let Some(message) = self.puller.recv() {
            self.arrived[message.from].push_back(message.data);
        }
    }

    pub fn next_from(&mut self, source: usize) -> Option<T> {
        self.arrived[source].pop_front()
    }

    pub fn next_from_if(&mut self, source: usize, is_due: impl FnOnce(&T) -> bool) -> Option<T> {
        self.arrived[source].pop_front_if(|data| is_due(data))
    }
}
