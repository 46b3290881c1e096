//! The opt-in codec for pages. Abomonation is unsound in general (RUSTSEC-2021-0120), so it is
//! used only here, and only for a vector of plain integers.

use crate::rows::{Buffer, Cell};

pub fn encode(cells: &Buffer, _width: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    // SAFETY: a vector of integers has no padding, so no uninitialised byte is read.
    unsafe { abomonation::encode(&cells.0, &mut bytes) }.expect("a vector takes any bytes");
    bytes
}

pub fn decode(bytes: &[u8], _width: usize, _rows: usize) -> Buffer {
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
