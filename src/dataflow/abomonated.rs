//! The opt-in codec for pages. Abomonation is unsound in general (RUSTSEC-2021-0120), so it is
//! used only here, and only for a vector of plain integers.

use std::io::{self, Write};

use crate::rows::{Buffer, Cell};

pub fn length(cells: usize) -> usize {
    size_of::<Vec<Cell>>() + cells * size_of::<Cell>()
}

pub fn encode(cells: &Buffer, writer: &mut impl Write) -> io::Result<()> {
    // SAFETY: a vector of integers has no padding, so no uninitialised byte is read.
    unsafe { abomonation::encode(&cells.0, writer) }
}

pub fn decode(bytes: &[u8]) -> Buffer {
    // Received bytes are immutable and may be unaligned, and decoding patches them in place.
    let mut aligned: Vec<u64> = bytemuck::pod_collect_to_vec(bytes);
    let writable = &mut bytemuck::cast_slice_mut(&mut aligned)[..bytes.len()];
    // SAFETY: the bytes come from `encode` in an authenticated peer of the same build, and are
    // aligned for the vector's header and its cells. The decoded vector is only read.
    let (cells, _) = unsafe { abomonation::decode::<Vec<Cell>>(writable) }.expect("a parcel is whole");
    let mut page = Buffer::for_cells(cells.len());
    page.0.extend_from_slice(cells);
    page
}
