//! Rows for several lanes of one worker, in one message outside any dataflow.
//!
//! Each message to another process wakes up to three threads on its way, which costs as much as thousands of rows.

use std::io::Write;

use serde::{Deserialize, Serialize};
use timely::bytes::arc::Bytes;
use timely::dataflow::channels::ContainerBytes;

use super::Parcel;
use super::mailbox::decode;
use crate::rows::Run;

#[derive(Default)]
pub struct Bundle {
    /// Each with its lane.
    parcels: Vec<(usize, Parcel)>,
    cells: usize,
    pub superstep: usize,
    pub end: Option<End>,
}

/// What a worker learns from the last bundle of another process in a superstep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct End {
    pub wanted: Next,
    /// Those that any worker of that process has sent it before. They may yet be under way.
    pub early_bundles: usize,
}

/// What follows a superstep: the last of these that any worker wants.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Next {
    #[default]
    Nothing,
    Round,
    /// The rounds have grown large enough for a dataflow.
    Epoch,
    Superstep,
}

/// What comes before the parcels' own bytes.
#[derive(Serialize, Deserialize)]
struct Contents {
    /// The lane and the bytes of each.
    parcels: Vec<(usize, usize)>,
    superstep: usize,
    end: Option<End>,
}

impl Bundle {
    pub fn of_run(run: Run) -> Self {
        let mut bundle = Self::default();
        bundle.push(0, Parcel::local(run));
        bundle
    }

    /// The same rows, as a part of that `superstep`.
    pub fn stamped(self, superstep: usize, end: Option<End>) -> Self {
        Self { superstep, end, ..self }
    }

    pub fn push(&mut self, lane: usize, parcel: Parcel) {
        self.cells += parcel.cells();
        self.parcels.push((lane, parcel));
    }

    pub fn cells(&self) -> usize {
        self.cells
    }

    /// Each with its lane.
    pub fn into_runs(self) -> impl Iterator<Item = (usize, Run)> {
        self.parcels.into_iter().map(|(lane, parcel)| (lane, parcel.run))
    }

    fn contents(&self) -> Contents {
        let parcels = self.parcels.iter().map(|(lane, parcel)| (*lane, parcel.length_in_bytes()));
        Contents { parcels: parcels.collect(), superstep: self.superstep, end: self.end }
    }
}

impl Contents {
    fn length_in_bytes(&self) -> usize {
        bincode::serialized_size(self).expect("plain data serialises") as usize
    }
}

impl ContainerBytes for Bundle {
    fn length_in_bytes(&self) -> usize {
        let contents = self.contents();
        contents.length_in_bytes() + contents.parcels.iter().map(|(_, bytes)| bytes).sum::<usize>()
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        bincode::serialize_into(&mut *writer, &self.contents()).expect("timely reserves the length that was announced");
        for (_, parcel) in &self.parcels {
            parcel.into_bytes(writer);
        }
    }

    fn from_bytes(mut bytes: Bytes) -> Self {
        let contents: Contents = decode(&bytes);
        bytes.extract_to(contents.length_in_bytes());
        let mut bundle = Self { superstep: contents.superstep, end: contents.end, ..Self::default() };
        for (lane, length) in contents.parcels {
            bundle.push(lane, Parcel::from_bytes(bytes.extract_to(length)));
        }
        bundle
    }
}

#[cfg(test)]
mod tests {
    use timely::bytes::arc::BytesMut;

    use super::*;
    use crate::base::Tuning;
    use crate::rows::{Cell, Store};

    #[test]
    fn runs_of_any_width_and_length_keep_their_lanes_on_the_wire() {
        Store::new(Default::default(), Tuning::default(), 1 << 30, std::env::temp_dir()).enter(|| {
            let sent: [(usize, usize, Vec<Cell>); 4] =
                [(7, 2, (0..50_000).collect()), (0, 1, vec![]), (7, 3, vec![1, 2, 3]), (2, 1, (5..500).collect())];
            let end = |wanted, early_bundles| Some(End { wanted, early_bundles });
            for (count, end) in [(0, end(Next::Nothing, 3)), (1, None), (4, end(Next::Superstep, 0))] {
                let mut bundle = Bundle { superstep: count + 9, end, ..Bundle::default() };
                for (lane, width, cells) in &sent[..count] {
                    bundle.push(*lane, Parcel::local(Run::from_cells(cells, *width)));
                }
                let mut bytes = Vec::new();
                bundle.into_bytes(&mut bytes);
                assert_eq!(bytes.len(), bundle.length_in_bytes());
                let arrived = Bundle::from_bytes(BytesMut::from(bytes).freeze());
                assert_eq!((arrived.superstep, arrived.end), (count + 9, end));
                let runs = arrived.into_runs().map(|(lane, run)| (lane, run.into_cells()));
                assert!(runs.eq(sent[..count].iter().map(|(lane, _, cells)| (*lane, cells.clone()))));
            }
        });
    }
}
