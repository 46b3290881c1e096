//! Ruling out, without a search, most of the cells that a list does not have.
//!
//! A *sieve* is a Bloom filter with a word for each row of the list. A test reads one word, and needs no branch.

use super::{Cell, cell, written_zeros};

pub type Word = u16;

/// One for each list of the sorted `rows`, whose keys have `key` cells. A list's words have the numbers of its rows.
pub fn of_lists(rows: &[Cell], width: usize, key: usize) -> Vec<Word> {
    let mut sieves = written_zeros(rows.len() / width);
    let mut start = 0;
    while start < sieves.len() {
        let first = &rows[start * width..][..key];
        let rest = rows[start * width..].chunks_exact(width);
        let count = rest.clone().take_while(|row| row[..key].iter().eq(first)).count();
        insert(&mut sieves[start..start + count], rest.take(count).map(|row| row[key]));
        start += count;
    }
    sieves
}

/// True for the cells of the list, and for about 3% of others.
#[inline(always)]
pub fn may_have(sieve: &[Word], cell: Cell) -> bool {
    let (word, bits) = place(cell, sieve.len());
    sieve[word] & bits == bits
}

/// Tests them all, since a branch would be hard to predict.
#[inline(always)]
pub fn any_may_have(sieves: &[&[Word]], cell: Cell) -> bool {
    let mut passes = false;
    for sieve in sieves {
        passes |= may_have(sieve, cell);
    }
    passes
}

fn insert(sieve: &mut [Word], cells: impl Iterator<Item = Cell>) {
    for cell in cells {
        let (word, bits) = place(cell, sieve.len());
        sieve[word] |= bits;
    }
}

/// One of so many `words`, and two bits of it.
#[inline(always)]
fn place(cell: Cell, words: usize) -> (usize, Word) {
    let scaled = (cell::hash(cell) >> 32) * words as u64;
    let bits = 1 << (scaled >> 28 & 15) | 1 << (scaled >> 24 & 15);
    ((scaled >> 32) as usize, bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_cells_pass_and_few_others_however_far_apart() {
        for (count, gap) in [(1, 1), (500, 1), (500, 64), (512, 65_536)] {
            let cells = Vec::from_iter((0..count).map(|number| 40 * number * gap));
            let sieve = of_lists(&cells, 1, 0);
            assert!(cells.into_iter().all(|cell| may_have(&sieve, cell)));
            let passed = (0..20_000).filter(|number| may_have(&sieve, number * gap)).count();
            assert!(passed <= count as usize + 1500, "{count} {gap}: {passed}");
        }
    }

    #[test]
    fn each_key_has_the_sieve_of_its_own_list() {
        let rows = [[1, 1, 5], [1, 1, 9], [1, 2, 5], [3, 2, 7], [3, 2, 8], [3, 2, 9]];
        let expected = |lists: &[&[Cell]]| Vec::from_iter(lists.iter().flat_map(|list| of_lists(list, 1, 0)));
        assert_eq!(of_lists(rows.as_flattened(), 3, 0), expected(&[&[1, 1, 1, 3, 3, 3]]));
        assert_eq!(of_lists(rows.as_flattened(), 3, 1), expected(&[&[1, 1, 2], &[2, 2, 2]]));
        assert_eq!(of_lists(rows.as_flattened(), 3, 2), expected(&[&[5, 9], &[5], &[7, 8, 9]]));
        assert!(of_lists(&[], 3, 1).is_empty());
    }
}
