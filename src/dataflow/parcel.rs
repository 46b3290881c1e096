//! The one message type of the dataflows: a run of rows for one worker.
//!
//! Between threads a parcel is a pointer to its pages, which can spill while they wait. Between
//! processes each page crosses as one flat buffer.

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
use crate::rows::{Page, Run, Store};

pub type Parcels<'scope, T> = Stream<'scope, T, Parcel>;

#[derive(Clone, Default)]
pub struct Parcel {
    pub target: usize,
    /// Set where the receiver needs to know.
    pub source: usize,
    pub run: Run,
}

impl Parcel {
    /// A parcel that stays on its worker.
    pub fn local(run: Run) -> Self {
        Self { run, ..Self::default() }
    }
}

impl Accountable for Parcel {
    fn record_count(&self) -> i64 {
        self.run.len() as i64
    }
}

/// The safe codec: cells as they lie in memory. Peers have checked that they are the same build.
#[cfg(not(feature = "abomonation"))]
mod codec {
    use std::io::{self, Write};

    use crate::rows::{Buffer, Cell};

    pub fn length(cells: usize) -> usize {
        cells * size_of::<Cell>()
    }

    pub fn encode(cells: &Buffer, writer: &mut impl Write) -> io::Result<()> {
        writer.write_all(bytemuck::cast_slice(cells))
    }

    pub fn decode(bytes: &[u8]) -> Buffer {
        let mut cells = Buffer::for_cells(bytes.len() / size_of::<Cell>());
        cells.0.extend(bytes.as_chunks().0.iter().map(|cell| Cell::from_ne_bytes(*cell)));
        cells
    }
}

const WORD: usize = size_of::<u64>();

impl ContainerBytes for Parcel {
    fn length_in_bytes(&self) -> usize {
        let pages = self.run.pages().iter().map(|page| WORD + codec::length(page.rows() * page.width()));
        3 * WORD + pages.sum::<usize>()
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        const FITS: &str = "timely reserves the length that was announced";
        let header = [self.source, self.run.width(), self.run.pages().len()];
        writer.write_all(header.map(|word| (word as u64).to_le_bytes()).as_flattened()).expect(FITS);
        for page in self.run.pages() {
            let cells = page.load();
            writer.write_all(&(codec::length(cells.len()) as u64).to_le_bytes()).expect(FITS);
            codec::encode(&cells, writer).expect(FITS);
        }
        Store::with_current(|store| store.control.traffic.queued(self.length_in_bytes()));
    }

    fn from_bytes(bytes: Bytes) -> Self {
        fn word(bytes: &mut &[u8]) -> usize {
            let (word, rest) = bytes.split_first_chunk().expect("a parcel is whole");
            *bytes = rest;
            u64::from_le_bytes(*word) as usize
        }
        let mut bytes = &bytes[..];
        let [source, width, pages] = [(); 3].map(|()| word(&mut bytes));
        let page = |_| {
            let length = word(&mut bytes);
            Page::new(codec::decode(bytes.split_off(..length).expect("a parcel is whole")), width)
        };
        Self { target: 0, source, run: Run::from_pages((0..pages).map(page).collect()) }
    }
}

/// A container that goes, whole, to one worker.
pub trait Addressed: Default {
    fn target(&self) -> usize;
}

impl Addressed for Parcel {
    fn target(&self) -> usize {
        self.target
    }
}

/// Unlike timely's own exchange, it holds nothing back.
pub struct ToTargets;

impl<C: Addressed> Distributor<C> for ToTargets {
    fn partition<T: Clone, P: Push<Message<T, C>>>(&mut self, container: &mut C, stamp: &Stamp<T>, pushers: &mut [P]) {
        let pusher = &mut pushers[container.target()];
        Message::push_at(&mut std::mem::take(container), stamp.clone(), pusher);
    }

    fn flush<T: Clone, P: Push<Message<T, C>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

/// The pact that takes each parcel to its target.
pub fn to_targets() -> DistributorPact<fn(usize) -> ToTargets> {
    DistributorPact(|_| ToTargets)
}
