//! Moving rows to the buckets of their first cells, as a pass of a radix sort does.
//!
//! Where buckets often repeat, the processor stops guessing and makes each read of a bucket's place wait for the write
//! of the row before. That takes three times as long. So a few places are found before any of their rows is written.

const ROWS_AT_ONCE: usize = 4;

/// Turns the number of rows in each bucket into the place of its first.
pub fn counts_to_places(counts: &mut [u32]) {
    let mut total = 0;
    for count in counts {
        total += std::mem::replace(count, total);
    }
}

/// Copies each row to the next of its bucket's `places` in `to`. Those end up at the ends of the buckets.
#[inline(always)]
pub fn scatter<T: Copy>(from: &[T], to: &mut [T], width: usize, places: &mut [u32], bucket: impl Fn(T) -> usize) {
    let (most, rest) = from.split_at(from.len() - from.len() % (ROWS_AT_ONCE * width));
    by_blocks::<T, ROWS_AT_ONCE>(most, to, width, places, &bucket);
    by_blocks::<T, 1>(rest, to, width, places, &bucket);
}

#[inline(always)]
fn by_blocks<T: Copy, const ROWS: usize>(
    from: &[T],
    to: &mut [T],
    width: usize,
    places: &mut [u32],
    bucket: &impl Fn(T) -> usize,
) {
    for block in from.chunks_exact(ROWS * width) {
        let mut moves = [(block[0], 0); ROWS];
        for (number, (first, start)) in moves.iter_mut().enumerate() {
            *first = block[number * width];
            let place = &mut places[bucket(*first)];
            *start = *place as usize * width;
            *place += 1;
        }
        for (number, (first, start)) in moves.into_iter().enumerate() {
            to[start] = first;
            to[start + 1..start + width].copy_from_slice(&block[number * width..][1..width]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_rows_keep_their_order_within_their_buckets() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in 0..40 {
            let mut rows = Vec::from_iter((0..count).map(|number| [random.usize(..3), number]));
            let mut places = [0, 1, 2].map(|bucket| rows.iter().filter(|row| row[0] == bucket).count() as u32);
            counts_to_places(&mut places);
            let mut moved = vec![9; 2 * count];
            scatter(rows.as_flattened(), &mut moved, 2, &mut places, |first| first);
            rows.sort_unstable();
            assert_eq!(moved, rows.as_flattened());
            assert_eq!(places, [0, 1, 2].map(|bucket| rows.partition_point(|row| row[0] <= bucket) as u32));
        }
    }
}
