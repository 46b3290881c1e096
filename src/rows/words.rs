//! The last cells of sorted rows, as the words of a sparse bitmap for each key. A dense list then has few items.

use std::ops::Range;

use super::{Cell, fixed, with_width};

/// Words are of no use unless they have this many cells on average.
const CELLS_PER_WORD: usize = 3;

pub struct Words {
    /// Each is a cell divided by 64, and the bits of the cells that give that.
    words: Vec<(Cell, u64)>,
    /// The word of each row, and the end of the last.
    word_of_row: Vec<u32>,
}

impl Words {
    /// `None` if the cells are too far apart.
    pub fn new(cells: &[Cell], width: usize) -> Option<Self> {
        with_width!(width, N => Self::of_width::<N>(cells, width))
    }

    fn of_width<const N: usize>(cells: &[Cell], width: usize) -> Option<Self> {
        let width = fixed::<N>(width);
        let rows = cells.len() / width;
        let mut words: Vec<(Cell, u64)> = Vec::with_capacity(rows / CELLS_PER_WORD + 2);
        let mut word_of_row = Vec::with_capacity(rows + 1);
        let mut previous: Option<&[Cell]> = None;
        for row in cells.chunks_exact(width) {
            let (cell, key) = row.split_last()?;
            let has_same_key = previous.replace(key).is_some_and(|previous| previous.iter().eq(key));
            match words.last_mut().filter(|(index, _)| has_same_key && *index == cell / 64) {
                Some((_, bits)) => *bits |= 1 << (cell % 64),
                None => words.push((cell / 64, 1 << (cell % 64))),
            }
            if words.len() * CELLS_PER_WORD > rows + CELLS_PER_WORD {
                return None;
            }
            word_of_row.push(words.len() as u32 - 1);
        }
        word_of_row.push(words.len() as u32);
        Some(Self { words, word_of_row })
    }

    /// `rows` are the numbers of all the rows with one key.
    #[inline]
    pub fn of(&self, rows: Range<usize>) -> &[(Cell, u64)] {
        &self.words[self.word_of_row[rows.start] as usize..self.word_of_row[rows.end] as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_key_has_its_own_words() {
        let rows = (60..70).map(|cell| [1, cell]).chain((64..67).map(|cell| [2, cell]));
        let words = Words::new(&rows.flatten().collect::<Vec<Cell>>(), 2).unwrap();
        assert_eq!(words.of(0..10), [(0, 0xf << 60), (1, 0x3f)]);
        assert_eq!(words.of(10..13), [(1, 7)]);
        assert_eq!(words.of(10..10), []);
        assert!(Words::new(&[0, 100, 200, 300], 1).is_none());
    }
}
