//! Sorting a buffer of rows.
//!
//! Columns rarely use all their bits, so each row is packed into one integer of just the bits
//! that vary. Few bits are sorted in a bitmap, more by radix, and only the widest by comparison.

use super::cursor::gallop;
use super::marks::{BITS_PER_CELL, for_each_bit};
use super::radix::{Key, radix_sort};
use super::scratch::Scratch;
use super::{Cell, compare, fixed, precedes, span, with_width};

/// What becomes of equal rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Duplicates {
    Remove,
    Keep,
}

/// Lends `count` keys, whose values are left over from earlier sorts.
fn with_scratch<K: Key, T>(count: usize, work: impl FnOnce(&mut [K]) -> T) -> T {
    const MAX_KEPT_WORDS: usize = 1 << 20;
    let words = (count * size_of::<K>()).div_ceil(size_of::<u128>());
    let mut keys = Scratch::with(|scratch| std::mem::take(&mut scratch.keys));
    if keys.capacity() < words {
        keys = Vec::with_capacity((2 * words).min(MAX_KEPT_WORDS).max(words));
    }
    keys.resize(keys.len().max(words), 0);
    let result = work(&mut bytemuck::cast_slice_mut(&mut keys)[..count]);
    if keys.len() <= MAX_KEPT_WORDS {
        Scratch::with(|scratch| scratch.keys = keys);
    }
    result
}

pub fn sort(cells: &mut Vec<Cell>, width: usize, duplicates: Duplicates) {
    let kept = with_width!(width, N => sort_by_stretches::<N>(cells, fixed::<N>(width), duplicates));
    cells.truncate(kept);
}

/// Sorts distinct rows whose first cells are among the ascending `firsts`. One worker's lie far apart, and their
/// numbers take fewer bits.
pub fn sort_with_firsts(cells: &mut Vec<Cell>, width: usize, firsts: &[Cell]) {
    let least = firsts[0];
    let span = (firsts[firsts.len() - 1] - least) as usize;
    if span < firsts.len() || span > cells.len() {
        return sort(cells, width, Duplicates::Remove);
    }
    let mut numbers: Vec<Cell> = vec![0; span + 1];
    for (number, first) in (0..).zip(firsts) {
        numbers[(first - least) as usize] = number;
    }
    for row in cells.chunks_exact_mut(width) {
        row[0] = numbers[(row[0] - least) as usize];
    }
    sort(cells, width, Duplicates::Remove);
    for row in cells.chunks_exact_mut(width) {
        row[0] = firsts[row[0] as usize];
    }
}

pub fn is_sorted(cells: &[Cell], width: usize) -> bool {
    with_width!(timed width, N => {
        cells.chunks_exact(fixed::<N>(width)).is_sorted_by(|left, right| precedes::<N>(left, right, width, true))
    })
}

/// Lookups leave their results in the order of the first column. Such rows are sorted a few groups at a time, within
/// the cache. Returns the cells that are kept.
#[inline(always)]
fn sort_by_stretches<const N: usize>(cells: &mut [Cell], width: usize, duplicates: Duplicates) -> usize {
    if is_sorted(cells, width) {
        return without_repeats::<N>(cells, width, duplicates);
    }
    if width == 1 || !cells.iter().step_by(width).is_sorted() {
        return sort_rows::<N>(cells, width, duplicates);
    }
    let mut firsts = Vec::new();
    let mut start = 0;
    let mut kept = 0;
    while start < cells.len() {
        let end = end_of_stretch(cells, start, width);
        // The groups are numbered, since the first cells of one worker lie far apart.
        number_groups(&mut cells[start..end], width, &mut firsts);
        let length = sort_rows::<N>(&mut cells[start..end], width, duplicates);
        for row in cells[start..start + length].chunks_exact_mut(width) {
            row[0] = firsts[row[0] as usize];
        }
        cells.copy_within(start..start + length, kept);
        kept += length;
        start = end;
    }
    kept
}

/// Replaces the first cell of each row with the number of its group, by which `firsts` then has that cell.
#[inline(always)]
fn number_groups(cells: &mut [Cell], width: usize, firsts: &mut Vec<Cell>) {
    let mut first = cells[0];
    let mut number = 0;
    firsts.clear();
    firsts.push(first);
    for row in cells.chunks_exact_mut(width) {
        if row[0] != first {
            first = row[0];
            number += 1;
            firsts.push(first);
        }
        row[0] = number;
    }
}

/// A stretch is one long group, or several short ones.
fn end_of_stretch(cells: &[Cell], start: usize, width: usize) -> usize {
    const MOST_ROWS: usize = 4096;
    let Some(last) = cells.get(start + MOST_ROWS * width) else { return cells.len() };
    match gallop(cells, start, width, |row| row[0] < *last) {
        end if end > start => end,
        _ => gallop(cells, start, width, |row| row[0] == *last),
    }
}

/// Returns the cells that are kept.
#[inline(never)]
fn sort_rows<const N: usize>(cells: &mut [Cell], width: usize, duplicates: Duplicates) -> usize {
    let width = fixed::<N>(width);
    let packing = Packing::of::<N>(cells, width);
    let rows = cells.len() / width;
    match packing.bits {
        0..=30 if duplicates == Duplicates::Remove && 1 << packing.bits <= rows * BITS_PER_CELL => {
            let words = (1usize << packing.bits).div_ceil(64);
            with_scratch(words, |bitmap| sort_in_bitmap::<N>(cells, &packing, bitmap))
        }
        0..=32 => sort_packed::<N, u32>(cells, &packing, duplicates),
        33..=64 => sort_packed::<N, u64>(cells, &packing, duplicates),
        65..=128 => sort_packed::<0, u128>(cells, &packing, duplicates),
        _ => {
            let mut rows: Vec<&[Cell]> = cells.chunks_exact(width).collect();
            rows.sort_unstable();
            let sorted = rows.concat();
            cells.copy_from_slice(&sorted);
            without_repeats::<N>(cells, width, duplicates)
        }
    }
}

/// Moves the sorted rows that are kept to the front, and returns their cells.
#[inline(always)]
fn without_repeats<const N: usize>(cells: &mut [Cell], width: usize, duplicates: Duplicates) -> usize {
    if duplicates == Duplicates::Keep || cells.is_empty() {
        return cells.len();
    }
    let pairs = cells.chunks_exact(width).zip(cells[width..].chunks_exact(width));
    let mut last = width * pairs.take_while(|(left, right)| compare::<N>(left, right, width).is_ne()).count();
    for at in (last + width..cells.len()).step_by(width) {
        // The row before `at` is still in its place, and reading it there waits for no store.
        last += width * usize::from(compare::<N>(&cells[at - width..], &cells[at..], width).is_ne());
        for column in 0..width {
            cells[last + column] = cells[at + column];
        }
    }
    last + width
}

#[derive(Clone, Copy)]
struct Field {
    least: Cell,
    mask: Cell,
    shift: u32,
}

struct Packing {
    fields: Vec<Field>,
    bits: u32,
}

impl Packing {
    fn of<const N: usize>(cells: &[Cell], width: usize) -> Self {
        let width = fixed::<N>(width);
        let mut fields = Vec::new();
        let mut bits = 0;
        for column in (0..width).rev() {
            let (least, most) = span::<N>(cells, width, column);
            let used = Cell::BITS - (most - least).leading_zeros();
            fields.push(Field { least, mask: ((1u128 << used) - 1) as Cell, shift: if used == 0 { 0 } else { bits } });
            bits += used;
        }
        fields.reverse();
        Self { fields, bits }
    }

    #[inline(always)]
    fn fields<const N: usize>(&self) -> &[Field] {
        &self.fields[..fixed::<N>(self.fields.len())]
    }
}

#[inline(always)]
fn pack<K: Key>(row: &[Cell], fields: &[Field]) -> K {
    fields.iter().zip(row).fold(K::default(), |key, (field, cell)| key | K::of(cell - field.least) << field.shift)
}

#[inline(always)]
fn unpack<K: Key>(key: K, fields: &[Field], row: &mut [Cell]) {
    for (field, cell) in fields.iter().zip(row) {
        *cell = ((key >> field.shift).low() & field.mask) + field.least;
    }
}

#[inline(never)]
fn sort_in_bitmap<const N: usize>(cells: &mut [Cell], packing: &Packing, bitmap: &mut [u64]) -> usize {
    let fields = packing.fields::<N>();
    bitmap.fill(0);
    for row in cells.chunks_exact(fields.len()) {
        let key: u32 = pack(row, fields);
        bitmap[key as usize / 64] |= 1 << (key % 64);
    }
    let mut end = 0;
    for_each_bit(bitmap, |key| {
        unpack(key as u32, fields, &mut cells[end..end + fields.len()]);
        end += fields.len();
    });
    end
}

/// Returns the cells that are kept.
#[inline(never)]
fn sort_packed<const N: usize, K: Key>(cells: &mut [Cell], packing: &Packing, duplicates: Duplicates) -> usize {
    let fields = packing.fields::<N>();
    let rows = cells.len() / fields.len();
    // Once they are packed, the rows' own memory is free for the sort, if it holds as many keys.
    let fits = bytemuck::pod_align_to::<Cell, K>(cells).1.len() >= rows;
    with_scratch::<K, usize>(if fits { rows } else { 2 * rows }, |scratch| {
        let fields = packing.fields::<N>();
        let (keys, scratch) = scratch.split_at_mut(rows);
        for (key, row) in keys.iter_mut().zip(cells.chunks_exact(fields.len())) {
            *key = pack(row, fields);
        }
        let scratch = if fits { &mut bytemuck::pod_align_to_mut(cells).1[..rows] } else { scratch };
        radix_sort(keys, scratch, bits_in_order(keys, fields)..packing.bits);
        let kept = if duplicates == Duplicates::Remove { distinct_keys(keys) } else { keys };
        for (key, row) in kept.iter().zip(cells.chunks_exact_mut(fields.len())) {
            unpack(*key, fields, row);
        }
        kept.len() * fields.len()
    })
}

/// The low bits by which `keys` are sorted already. So are those of an index whose later column has been moved first.
fn bits_in_order<K: Key>(keys: &[K], fields: &[Field]) -> u32 {
    let all = 8 * size_of::<K>() as u32;
    let mut shifts = fields.iter().map(|field| field.shift).filter(|shift| *shift > 0);
    shifts.find(|low| keys.is_sorted_by_key(|key| *key << (all - low))).unwrap_or(0)
}

/// Moves one of each of the sorted `keys` to the front.
fn distinct_keys<K: Key>(keys: &mut [K]) -> &[K] {
    let Some(first) = keys.array_windows().position(|[left, right]| left == right) else { return keys };
    let mut previous = keys[first];
    let mut kept = first + 1;
    for at in first + 1..keys.len() {
        let key = keys[at];
        keys[kept] = key;
        kept += usize::from(key != previous);
        previous = key;
    }
    &keys[..kept]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_packing_agrees_with_a_comparison_sort() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..600 {
            let width = random.usize(1..=6);
            let masks: Vec<Cell> = (0..width).map(|_| ((1u128 << random.u32(0..=Cell::BITS)) - 1) as Cell).collect();
            let count = [0, 1, 7, 600, 9000][random.usize(..5)];
            let mut rows: Vec<Vec<Cell>> =
                (0..count).map(|_| masks.iter().map(|mask| !(random.u64(..) as Cell & mask)).collect()).collect();
            let later = random.usize(..width);
            match random.u8(..3) {
                0 => rows.sort_by_key(|row| row[0]),
                1 => rows.sort_by(|left, right| left[later..].cmp(&right[later..])),
                _ => {}
            }
            let mut kept = rows.concat();
            let mut removed = rows.concat();
            sort(&mut kept, width, Duplicates::Keep);
            sort(&mut removed, width, Duplicates::Remove);
            rows.sort();
            assert_eq!(kept, rows.concat());
            rows.dedup();
            assert_eq!(removed, rows.concat());
        }
    }
}
