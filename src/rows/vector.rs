//! Merging rows of one or two cells with AVX-512, where the processor has it.
//!
//! A bitonic network merges a vector of the greatest rows so far with the next vector of one side.
//! On shuffled rows that is several times as fast as comparing them one by one.

use std::arch::x86_64::*;

use super::{Cell, precedes};

const LANES: usize = 16;

/// Merges while both sides have a vector of rows, and neither leads for long. Returns the cells taken from each
/// side and those written, which are all 0 if it cannot help.
#[inline]
pub fn merge<const N: usize>(left: &[Cell], right: &[Cell], removes: bool, out: &mut [Cell]) -> (usize, usize, usize) {
    if !matches!(N, 1 | 2) || left.len().min(right.len()) < 2 * LANES || !is_x86_feature_detected!("avx512f") {
        return (0, 0, 0);
    }
    // SAFETY: the processor has the feature.
    unsafe { merge_vectors::<N>(left, right, removes, out) }
}

/// A row of two cells is one number with the first cell on top, so they change places on the way in and out.
#[inline]
#[target_feature(enable = "avx512f")]
fn swapped<const N: usize>(rows: __m512i) -> __m512i {
    if N == 1 { rows } else { _mm512_rol_epi64::<32>(rows) }
}

#[inline]
fn load(cells: &[Cell]) -> __m512i {
    let cells: [Cell; LANES] = *cells.first_chunk().expect("a whole vector is left");
    // SAFETY: both are 64 bytes that may have any value.
    unsafe { std::mem::transmute(cells) }
}

#[inline]
fn store(vector: __m512i, cells: &mut [Cell]) {
    // SAFETY: both are 64 bytes that may have any value.
    cells[..LANES].copy_from_slice(&unsafe { std::mem::transmute::<__m512i, [Cell; LANES]>(vector) });
}

#[inline]
#[target_feature(enable = "avx512f")]
fn least_and_greatest<const N: usize>(left: __m512i, right: __m512i) -> (__m512i, __m512i) {
    if N == 1 {
        (_mm512_min_epu32(left, right), _mm512_max_epu32(left, right))
    } else {
        (_mm512_min_epu64(left, right), _mm512_max_epu64(left, right))
    }
}

/// Each lane gets the one whose number differs from its own in the bits of `distance`.
#[inline]
#[target_feature(enable = "avx512f")]
fn crossed(vector: __m512i, distance: usize) -> __m512i {
    let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    _mm512_permutexvar_epi32(_mm512_xor_si512(lanes, _mm512_set1_epi32(distance as i32)), vector)
}

/// Sorts rows that first rise and then fall, or the other way round.
#[inline]
#[target_feature(enable = "avx512f")]
fn sort_bitonic<const N: usize>(mut rows: __m512i) -> __m512i {
    for (distance, upper_lanes) in [(8, 0xff00), (4, 0xf0f0), (2, 0xcccc), (1, 0xaaaa)] {
        if distance >= N {
            let (least, greatest) = least_and_greatest::<N>(rows, crossed(rows, distance));
            rows = _mm512_mask_blend_epi32(upper_lanes, least, greatest);
        }
    }
    rows
}

/// The `rows` that differ from the one before, and their cells. The first follows the last of `earlier`.
#[inline]
#[target_feature(enable = "avx512f")]
fn without_repeats<const N: usize>(rows: __m512i, earlier: __m512i) -> (__m512i, usize) {
    if N == 1 {
        let kept = _mm512_cmpneq_epu32_mask(rows, _mm512_alignr_epi32::<15>(rows, earlier));
        (_mm512_mask_compress_epi32(rows, kept, rows), kept.count_ones() as usize)
    } else {
        let kept = _mm512_cmpneq_epu64_mask(rows, _mm512_alignr_epi64::<7>(rows, earlier));
        (_mm512_mask_compress_epi64(rows, kept, rows), 2 * kept.count_ones() as usize)
    }
}

#[target_feature(enable = "avx512f,popcnt")]
fn merge_vectors<const N: usize>(
    left: &[Cell],
    right: &[Cell],
    removes: bool,
    out: &mut [Cell],
) -> (usize, usize, usize) {
    /// After this many vectors from one side, copying beats merging.
    const LONGEST_LEAD: usize = 16;
    let mut held = swapped::<N>(load(left));
    let (mut l, mut r) = (LANES, 0);
    let mut written = 0;
    // No first row equals the one before it.
    let least = if precedes::<N>(left, right, N, true) { left } else { right };
    let mut earlier = swapped::<N>(load(&std::array::from_fn::<Cell, LANES, _>(|lane| !least[lane % N])));
    loop {
        let steps = LONGEST_LEAD.min((left.len() - l) / LANES).min((right.len() - r) / LANES);
        let before = (l, r);
        for _ in 0..steps {
            let takes_left = precedes::<N>(&left[l..], &right[r..], N, true);
            let next = swapped::<N>(load(std::hint::select_unpredictable(takes_left, &left[l..], &right[r..])));
            l += LANES * usize::from(takes_left);
            r += LANES * usize::from(!takes_left);
            let (low, high) = least_and_greatest::<N>(held, crossed(next, LANES - N));
            let low = sort_bitonic::<N>(low);
            held = sort_bitonic::<N>(high);
            let (kept, cells) = if removes { without_repeats::<N>(low, earlier) } else { (low, LANES) };
            store(swapped::<N>(kept), &mut out[written..]);
            written += cells;
            earlier = low;
        }
        if steps == 0 || steps == LONGEST_LEAD && (l == before.0 || r == before.1) {
            break;
        }
    }
    // The rows that are held go back to their sides.
    for _ in 0..LANES / N {
        if r == 0 || l > 0 && precedes::<N>(&right[r - N..], &left[l - N..], N, false) { l -= N } else { r -= N }
    }
    let is_next = |side: &[Cell]| side.starts_with(&out[written - N..written]);
    let comes_again = removes && written > 0 && (is_next(&left[l..]) || is_next(&right[r..]));
    (l, r, written - N * usize::from(comes_again))
}
