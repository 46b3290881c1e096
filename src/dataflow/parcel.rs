//! The one message type of the dataflows: a run of rows for one worker.
//!
//! Between threads a parcel is a pointer to its pages, which can spill while they wait. Between
//! processes each page crosses as one compressed buffer.

use std::cell::OnceCell;
use std::io::Write;

use timely::Accountable;
use timely::bytes::arc::Bytes;
use timely::communication::Push;
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message};
use timely::progress::Stamp;

#[cfg(feature = "abomonation")]
use super::abomonated as codec;
use super::updates::{Change, Updates};
use crate::rows::{Arrivals, Loose, Page, Run, Store};

pub type Parcels<'scope, T> = Stream<'scope, T, Parcel>;

#[derive(Clone, Default)]
pub struct Parcel {
    pub target: usize,
    pub run: Run,
    /// In place of the run.
    loose: Option<Loose>,
    /// As in [`Updates`].
    pub shared: Option<Change>,
    /// Timely asks for the length of the bytes before it asks for them.
    encoded: OnceCell<Vec<u8>>,
}

impl Parcel {
    pub fn new(target: usize, run: Run) -> Self {
        Self { target, run, ..Self::default() }
    }

    /// For a worker of the same process, which must [`deliver`](Self::deliver) it.
    pub fn loose(target: usize, loose: Loose) -> Self {
        Self { target, loose: Some(loose), ..Self::default() }
    }

    pub fn rows(&self) -> usize {
        self.loose.as_ref().map_or(self.run.len(), Loose::rows)
    }

    pub fn cells(&self) -> usize {
        self.loose.as_ref().map_or(self.run.cell_count(), Loose::cells)
    }

    pub fn deliver(&mut self, arrivals: &mut Arrivals) {
        match self.loose.take() {
            Some(loose) => arrivals.push_loose(loose),
            None => arrivals.push(std::mem::take(&mut self.run)),
        }
    }

    fn encoded(&self) -> &[u8] {
        self.encoded.get_or_init(|| {
            let mut bytes = Vec::new();
            let push_words = |bytes: &mut Vec<u8>, words: [usize; 2]| {
                bytes.extend_from_slice(words.map(|word| (word as u32).to_le_bytes()).as_flattened());
            };
            bytes.extend_from_slice(&(self.run.width() as u32).to_le_bytes());
            bincode::serialize_into(&mut bytes, &self.shared).expect("plain data serialises");
            for page in self.run.pages() {
                let encoded = codec::encode(&page.load(), page.width());
                push_words(&mut bytes, [page.rows(), encoded.len()]);
                bytes.extend_from_slice(&encoded);
            }
            bytes
        })
    }

    /// A parcel that stays on its worker.
    pub fn local(run: Run) -> Self {
        Self { run, ..Self::default() }
    }

    pub fn of_updates(Updates { run, shared }: Updates) -> Self {
        Self { run, shared, ..Self::default() }
    }

    pub fn take_updates(&mut self) -> Updates {
        Updates { run: std::mem::take(&mut self.run), shared: self.shared }
    }
}

impl Accountable for Parcel {
    fn record_count(&self) -> i64 {
        self.rows() as i64
    }
}

/// The safe codec. Peers have checked that they are the same build.
#[cfg(not(feature = "abomonation"))]
mod codec {
    use crate::rows::codec::{compress, decompress};
    use crate::rows::{Buffer, Cell};

    /// Compression pads its last block to this many rows.
    const FEWEST_COMPRESSED: usize = 128;

    pub fn encode(cells: &Buffer, width: usize) -> Vec<u8> {
        if cells.len() / width < FEWEST_COMPRESSED {
            bytemuck::cast_slice(cells).to_vec()
        } else {
            compress(cells, width)
        }
    }

    pub fn decode(bytes: &[u8], width: usize, rows: usize) -> Buffer {
        if rows < FEWEST_COMPRESSED {
            Buffer(bytemuck::pod_collect_to_vec::<u8, Cell>(bytes))
        } else {
            decompress(bytes, width, rows)
        }
    }
}

impl ContainerBytes for Parcel {
    fn length_in_bytes(&self) -> usize {
        self.encoded().len()
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        writer.write_all(self.encoded()).expect("timely reserves the length that was announced");
        Store::with_current(|store| store.control.traffic.queued(self.length_in_bytes()));
    }

    fn from_bytes(bytes: Bytes) -> Self {
        fn word(bytes: &mut &[u8]) -> usize {
            let (word, rest) = bytes.split_first_chunk().expect("a parcel is whole");
            *bytes = rest;
            u32::from_le_bytes(*word) as usize
        }
        let mut bytes = &bytes[..];
        let width = word(&mut bytes);
        let shared = bincode::deserialize_from(&mut bytes).expect("a parcel is whole");
        let mut pages = Vec::new();
        while !bytes.is_empty() {
            let rows = word(&mut bytes);
            let length = word(&mut bytes);
            let encoded = bytes.split_off(..length).expect("a parcel is whole");
            pages.push(Page::new(codec::decode(encoded, width, rows), width));
        }
        Self { shared, ..Self::local(Run::from_pages(pages)) }
    }
}

/// Unlike timely's own exchange, it holds nothing back.
pub struct ToTargets;

impl Distributor<Parcel> for ToTargets {
    fn partition<T: Clone, P: Push<Message<T, Parcel>>>(
        &mut self,
        container: &mut Parcel,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        let pusher = &mut pushers[container.target];
        Message::push_at(&mut std::mem::take(container), stamp.clone(), pusher);
    }

    fn flush<T: Clone, P: Push<Message<T, Parcel>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

/// The pact that takes each parcel to its target.
pub fn to_targets() -> DistributorPact<fn(usize) -> ToTargets> {
    DistributorPact(|_| ToTargets)
}
