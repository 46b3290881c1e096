//! Merging rows of one or two cells with AVX2, where the processor has it.
//!
//! A bitonic network merges a block of the greatest rows so far with the next block of one side.
//! On shuffled rows that is several times as fast as comparing them one by one.

use std::arch::x86_64::*;

use super::{Cell, precedes};

const LANES: usize = 8;
const BLOCK_CELLS: usize = 2 * LANES;

/// Rows as keys. Each step of the network compares one vector with the other.
type Block = [__m256i; 2];

/// For each set of lanes, the numbers of the others.
static OTHER_LANES: [[u32; LANES]; 1 << LANES] = {
    let mut table = [[0; LANES]; 1 << LANES];
    let mut entry = 0;
    while entry < LANES << LANES {
        let (set, lane) = (entry / LANES, entry % LANES);
        let others_before = (!set & ((1 << lane) - 1)).count_ones();
        // A lane of the set is overwritten by the next of the others, or lies beyond them all.
        table[set][others_before as usize] = lane as u32;
        entry += 1;
    }
    table
};

/// Merges while both sides have a block of rows, and neither leads for long. Returns the cells taken from each
/// side and those written, which are all 0 if it cannot help.
#[inline]
pub fn merge<const N: usize>(left: &[Cell], right: &[Cell], removes: bool, out: &mut [Cell]) -> (usize, usize, usize) {
    let can_help = matches!(N, 1 | 2) && left.len().min(right.len()) >= 2 * BLOCK_CELLS;
    if !(can_help && is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt")) {
        return (0, 0, 0);
    }
    // SAFETY: the processor has the features.
    unsafe { merge_blocks::<N>(left, right, removes, out) }
}

/// A row of two cells becomes one number with the first cell on top. AVX2 compares only signed numbers of that size.
#[inline]
#[target_feature(enable = "avx2")]
fn to_keys<const N: usize>(cells: &[Cell]) -> __m256i {
    let rows = bytemuck::cast::<[Cell; LANES], __m256i>(*cells.first_chunk().expect("a whole vector is left"));
    if N == 1 { rows } else { _mm256_xor_si256(_mm256_shuffle_epi32::<0xb1>(rows), _mm256_set1_epi64x(i64::MIN)) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn to_rows<const N: usize>(keys: __m256i) -> [Cell; LANES] {
    let unsigned = _mm256_xor_si256(keys, _mm256_set1_epi64x(i64::MIN));
    bytemuck::cast(if N == 1 { keys } else { _mm256_shuffle_epi32::<0xb1>(unsigned) })
}

#[inline]
#[target_feature(enable = "avx2")]
fn load<const N: usize>(cells: &[Cell]) -> Block {
    [to_keys::<N>(cells), to_keys::<N>(&cells[LANES..])]
}

#[inline]
#[target_feature(enable = "avx2")]
fn permuted(keys: __m256i, lanes: [u32; LANES]) -> __m256i {
    _mm256_permutevar8x32_epi32(keys, bytemuck::cast(lanes))
}

#[inline]
#[target_feature(enable = "avx2")]
fn reversed<const N: usize>(keys: __m256i) -> __m256i {
    if N == 1 { permuted(keys, [7, 6, 5, 4, 3, 2, 1, 0]) } else { _mm256_permute4x64_epi64::<0x1b>(keys) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn least_and_greatest<const N: usize>([left, right]: Block) -> Block {
    if N == 1 {
        return [_mm256_min_epu32(left, right), _mm256_max_epu32(left, right)];
    }
    let is_greater = _mm256_cmpgt_epi64(left, right);
    [_mm256_blendv_epi8(left, right, is_greater), _mm256_blendv_epi8(right, left, is_greater)]
}

#[inline]
#[target_feature(enable = "avx2")]
fn zip_halves([left, right]: Block) -> Block {
    [_mm256_permute2x128_si256::<0x20>(left, right), _mm256_permute2x128_si256::<0x31>(left, right)]
}

/// Interleaves the keys of the two vectors, within each half.
#[inline]
#[target_feature(enable = "avx2")]
fn zip_keys<const N: usize>([left, right]: Block) -> Block {
    if N == 1 {
        [_mm256_unpacklo_epi32(left, right), _mm256_unpackhi_epi32(left, right)]
    } else {
        [_mm256_unpacklo_epi64(left, right), _mm256_unpackhi_epi64(left, right)]
    }
}

/// Sorts keys that first rise and then fall, or the other way round. Each zip pairs keys that are half as far apart.
#[inline]
#[target_feature(enable = "avx2")]
fn sort_bitonic<const N: usize>(mut block: Block) -> Block {
    block = least_and_greatest::<N>(block);
    block = least_and_greatest::<N>(zip_halves(block));
    block = least_and_greatest::<N>(zip_keys::<N>(block));
    if N == 1 {
        block = least_and_greatest::<N>(zip_keys::<N>(block));
    }
    zip_halves(zip_keys::<N>(block))
}

/// The `keys` that differ from the one before, and their cells. The first lanes of `last` have the key before them all.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn without_repeats<const N: usize>(keys: __m256i, last: &mut __m256i) -> (__m256i, usize) {
    let rotated =
        if N == 1 { permuted(keys, [7, 0, 1, 2, 3, 4, 5, 6]) } else { _mm256_permute4x64_epi64::<0x93>(keys) };
    let is_repeat = if N == 1 {
        _mm256_cmpeq_epi32(keys, _mm256_blend_epi32::<0b01>(rotated, *last))
    } else {
        _mm256_cmpeq_epi64(keys, _mm256_blend_epi32::<0b11>(rotated, *last))
    };
    *last = rotated;
    let repeats = _mm256_movemask_ps(_mm256_castsi256_ps(is_repeat)) as u8;
    (permuted(keys, OTHER_LANES[usize::from(repeats)]), repeats.count_zeros() as usize)
}

#[target_feature(enable = "avx2,popcnt")]
fn merge_blocks<const N: usize>(
    left: &[Cell],
    right: &[Cell],
    removes: bool,
    out: &mut [Cell],
) -> (usize, usize, usize) {
    /// After this many blocks from one side, copying beats merging.
    const LONGEST_LEAD: usize = 16;
    let mut held = load::<N>(left);
    let (mut l, mut r) = (BLOCK_CELLS, 0);
    let mut written = 0;
    // No first row equals the one before it.
    let least = if precedes::<N>(left, right, N, true) { left } else { right };
    let mut last = _mm256_xor_si256(to_keys::<N>(least), _mm256_set1_epi32(-1));
    loop {
        let steps = LONGEST_LEAD.min((left.len() - l) / BLOCK_CELLS).min((right.len() - r) / BLOCK_CELLS);
        let before = (l, r);
        for _ in 0..steps {
            let takes_left = precedes::<N>(&left[l..], &right[r..], N, true);
            let next = load::<N>(std::hint::select_unpredictable(takes_left, &left[l..], &right[r..]));
            l += BLOCK_CELLS * usize::from(takes_left);
            r += BLOCK_CELLS * usize::from(!takes_left);
            let front = least_and_greatest::<N>([held[0], reversed::<N>(next[1])]);
            let back = least_and_greatest::<N>([held[1], reversed::<N>(next[0])]);
            held = sort_bitonic::<N>([front[1], back[1]]);
            for keys in sort_bitonic::<N>([front[0], back[0]]) {
                let (kept, cells) = if removes { without_repeats::<N>(keys, &mut last) } else { (keys, LANES) };
                out[written..][..LANES].copy_from_slice(&to_rows::<N>(kept));
                written += cells;
            }
        }
        if steps == 0 || steps == LONGEST_LEAD && (l == before.0 || r == before.1) {
            break;
        }
    }
    // The rows that are held go back to their sides.
    for _ in 0..BLOCK_CELLS / N {
        if r == 0 || l > 0 && precedes::<N>(&right[r - N..], &left[l - N..], N, false) { l -= N } else { r -= N }
    }
    let is_next = |side: &[Cell]| side.starts_with(&out[written - N..written]);
    let comes_again = removes && written > 0 && (is_next(&left[l..]) || is_next(&right[r..]));
    (l, r, written - N * usize::from(comes_again))
}
