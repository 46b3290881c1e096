//! Compression of pages that spill or cross the network: each cell's difference from the one above it, bit-packed.

use bitpacking::{BitPacker, BitPacker4x};

use super::{Buffer, Cell, fixed, with_width};

const BLOCK: usize = BitPacker4x::BLOCK_LEN;

/// A wide cell is two columns of words.
const WORDS: usize = size_of::<Cell>() / size_of::<u32>();

pub fn compress(cells: &[Cell], width: usize) -> Vec<u8> {
    with_width!(width * WORDS, N => compress_words::<N>(bytemuck::cast_slice(cells), width * WORDS))
}

fn compress_words<const N: usize>(words: &[u32], width: usize) -> Vec<u8> {
    let width = fixed::<N>(width);
    let packer = BitPacker4x::new();
    let mut bytes = Vec::with_capacity(words.len());
    // One column of a block, after the word above it.
    let mut column = [0; 1 + BLOCK];
    let mut above = vec![0; width];
    let mut packed = [0; BLOCK * size_of::<u32>()];
    for rows in words.chunks(BLOCK * width) {
        for (place, above) in (0..width).zip(&mut above) {
            column[0] = std::mem::replace(above, rows[rows.len() - width + place]);
            for (word, row) in column[1..].iter_mut().zip(rows.chunks_exact(width)) {
                *word = row[place];
            }
            column[1 + rows.len() / width..].fill(*above);
            let block: [u32; BLOCK] = std::array::from_fn(|row| zigzag(column[row + 1].wrapping_sub(column[row])));
            let bits = packer.num_bits(&block);
            let length = packer.compress(&block, &mut packed, bits);
            bytes.push(bits);
            bytes.extend_from_slice(&packed[..length]);
        }
    }
    bytes
}

/// Small differences of either sign get few bits.
fn zigzag(difference: u32) -> u32 {
    let difference = difference as i32;
    ((difference << 1) ^ (difference >> 31)) as u32
}

pub fn decompress(bytes: &[u8], width: usize, rows: usize) -> Buffer {
    let mut cells = Buffer::for_cells(rows * width);
    cells.0.resize(rows * width, 0);
    let words = bytemuck::cast_slice_mut(&mut cells.0);
    with_width!(width * WORDS, N => decompress_words::<N>(bytes, width * WORDS, words));
    cells
}

fn decompress_words<const N: usize>(mut bytes: &[u8], width: usize, words: &mut [u32]) {
    let width = fixed::<N>(width);
    let packer = BitPacker4x::new();
    let mut above = vec![0; width];
    let mut block = [0; BLOCK];
    for rows in words.chunks_mut(BLOCK * width) {
        for (place, above) in (0..width).zip(&mut above) {
            let length = packer.decompress(&bytes[1..], &mut block, bytes[0]);
            bytes = &bytes[1 + length..];
            // Apart from the sums, this vectorises.
            for word in &mut block {
                *word = unzigzag(*word);
            }
            let mut word: u32 = *above;
            for (difference, row) in block.iter().zip(rows.chunks_exact_mut(width)) {
                word = word.wrapping_add(*difference);
                row[place] = word;
            }
            *above = word;
        }
    }
}

fn unzigzag(word: u32) -> u32 {
    (word >> 1) ^ (word & 1).wrapping_neg()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_rows_come_back_and_sorted_ones_shrink() {
        let mut random = fastrand::Rng::with_seed(1);
        for (width, rows) in [(1, 1), (2, 127), (3, 128), (5, 1000)] {
            let cells: Vec<Cell> =
                (0..width * rows).map(|_| random.u64(..) as Cell >> random.u32(..Cell::BITS)).collect();
            assert_eq!(decompress(&compress(&cells, width), width, rows).0, cells);
        }
        let sorted: Vec<Cell> = (0..10_000).collect();
        assert!(compress(&sorted, 2).len() < sorted.len());
    }
}
