//! Sorted rows of which only the best of each key counts. The key is all but the last cell.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{Cell, Cursor, Dictionary, Run, RunBuilder, ValueCache, cell, fixed, with_width};

/// Says which of two values is better.
pub struct Judge {
    /// How the better compares with the worse.
    better: Ordering,
    dictionary: Arc<Dictionary>,
    values: ValueCache,
}

impl Judge {
    pub fn new(better: Ordering, dictionary: &Arc<Dictionary>) -> Self {
        Self { better, dictionary: Arc::clone(dictionary), values: ValueCache::default() }
    }

    /// Must come before `cells` are compared.
    fn load(&mut self, cells: impl Iterator<Item = Cell>) {
        self.values.load(&self.dictionary, cells);
    }

    #[inline]
    fn beats(&self, left: Cell, right: Cell) -> bool {
        let are_inline = cell::is_inline(left) && cell::is_inline(right);
        self.better == if are_inline { left.cmp(&right) } else { self.values.get(left).compare(self.values.get(right)) }
    }

    pub fn choose(&mut self, cells: &[Cell]) -> Option<Cell> {
        self.load(cells.iter().copied());
        cells.iter().copied().reduce(|best, cell| if self.beats(cell, best) { cell } else { best })
    }

    /// The best row of each key, where it beats all the rows of that key in `earlier`.
    pub fn improvements(&mut self, candidates: Run, earlier: impl IntoIterator<Item = Run>) -> Run {
        let width = candidates.width().max(1);
        let mut cursors: Vec<Cursor> = earlier.into_iter().filter(|run| !run.is_empty()).map(Cursor::new).collect();
        let mut improved = RunBuilder::new(width);
        // The last may yet be beaten in the next page.
        let mut winners: Vec<Cell> = Vec::new();
        for page in candidates.into_pages() {
            self.add_winners(&page.load(), width, &mut winners);
            let settled = winners.len() - width;
            self.keep_better(&winners[..settled], width, &mut cursors, &mut improved);
            winners.drain(..settled);
        }
        self.keep_better(&winners, width, &mut cursors, &mut improved);
        improved.finish()
    }

    fn add_winners(&mut self, rows: &[Cell], width: usize, winners: &mut Vec<Cell>) {
        let key = width - 1;
        self.load(winners.chunks_exact(width).chain(rows.chunks_exact(width)).map(|row| row[key]));
        for row in rows.chunks_exact(width) {
            match winners.rchunks_exact_mut(width).next().filter(|last| last[..key].iter().eq(&row[..key])) {
                Some(last) if self.beats(row[key], last[key]) => last[key] = row[key],
                Some(_) => {}
                None => winners.extend(row),
            }
        }
    }

    fn keep_better(&mut self, winners: &[Cell], width: usize, cursors: &mut [Cursor], improved: &mut RunBuilder) {
        let key = width - 1;
        let mut rivals: Vec<(usize, Cell)> = Vec::new();
        for cursor in cursors {
            with_width!(@among [1 2 3] key, K => find_rivals::<K>(winners, key, cursor, &mut rivals));
        }
        self.load(rivals.iter().map(|(_, cell)| *cell).chain(winners.chunks_exact(width).map(|row| row[key])));
        let mut is_better = vec![true; winners.len() / width];
        for (number, rival) in rivals {
            is_better[number] &= self.beats(winners[number * width + key], rival);
        }
        for (row, _) in winners.chunks_exact(width).zip(is_better).filter(|(_, is_better)| *is_better) {
            improved.push::<0>(row);
        }
    }
}

/// Adds the last cell of each row of `cursor` that shares its `key` cells with one of the `winners`, with the number of that.
fn find_rivals<const K: usize>(winners: &[Cell], key: usize, cursor: &mut Cursor, rivals: &mut Vec<(usize, Cell)>) {
    let key = fixed::<K>(key);
    for (number, winner) in winners.chunks_exact(key + 1).enumerate() {
        cursor.visit_each::<K>(&winner[..key], |row| rivals.push((number, row[key])));
    }
}
