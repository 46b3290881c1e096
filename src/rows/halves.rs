//! Dividing a run, so that work on it can [fork](crate::base::fork).

use super::cursor::gallop;
use super::{Cell, Page, Run};
use crate::base::fork;

impl Run {
    /// The first so many `rows`, and the others. At most one page is copied.
    pub fn split_at(self, mut rows: usize) -> (Run, Run) {
        let mut front = Vec::new();
        let mut back = Vec::new();
        for page in self.into_pages() {
            let taken = rows.min(page.rows());
            rows -= taken;
            if taken == 0 {
                back.push(page);
            } else if taken == page.rows() {
                front.push(page);
            } else {
                let cells = page.load();
                let (before, after) = cells.split_at(taken * page.width());
                front.extend(Run::from_cells(before, page.width()).into_pages());
                back.extend(Run::from_cells(after, page.width()).into_pages());
            }
        }
        (Run::from_pages(front), Run::from_pages(back))
    }

    /// The sorted rows that start with less than `key`, and the others.
    pub fn split_before(self, key: &[Cell]) -> (Run, Run) {
        let is_before = |row: &[Cell]| &row[..key.len()] < key;
        let (whole, later) = self.pages().split_at(self.pages().partition_point(|page| is_before(page.last())));
        let more = later.first().map_or(0, |page| gallop(&page.load(), 0, page.width(), is_before) / page.width());
        let rows = whole.iter().map(Page::rows).sum::<usize>() + more;
        self.split_at(rows)
    }

    /// The first `length` cells of the middle one of the sorted rows. `None` if no row starts with less.
    pub fn middle_key(&self, length: usize) -> Option<Vec<Cell>> {
        let mut row = self.len() / 2;
        for page in self.pages() {
            if row < page.rows() {
                let key = page.load()[row * page.width()..][..length].to_vec();
                return (self.pages()[0].first()[..length] < key[..]).then_some(key);
            }
            row -= page.rows();
        }
        None
    }

    /// Does `work` on stretches of the pages, and `unite`s the results in order. There is only one stretch unless a
    /// sibling turns idle. Each cell takes `cost` times as long as in a merge.
    pub fn fold_shared<T: Send>(
        self,
        cost: usize,
        work: &(impl Fn(&mut dyn Iterator<Item = Page>) -> T + Sync),
        unite: fn(T, T) -> T,
    ) -> T {
        let width = self.width();
        let mut rows_left = self.len();
        let mut pages = self.into_pages().into_iter();
        let done = work(&mut std::iter::from_fn(|| {
            if rows_left > 1 && fork::is_wanted(rows_left * width * cost) {
                return None;
            }
            pages.next().inspect(|page| rows_left -= page.rows())
        }));
        if rows_left == 0 {
            return done;
        }
        let (front, back) = Run::from_pages(pages.collect()).split_at(rows_left / 2);
        let (front, back) = fork::join(|| front.fold_shared(cost, work, unite), || back.fold_shared(cost, work, unite));
        unite(unite(done, front), back)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Tuning;
    use crate::rows::Store;

    /// Visits sorted runs of many lengths, with repeats, in pages of three rows.
    fn for_each_run(visit: impl Fn(&[[Cell; 2]], Run)) {
        let tuning = Tuning { page_cells: 6, ..Tuning::default() };
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
            let mut random = fastrand::Rng::with_seed(1);
            for count in 0..40 {
                let mut rows: Vec<[Cell; 2]> =
                    (0..count).map(|_| [random.u8(1..5), random.u8(..3)].map(Cell::from)).collect();
                rows.sort_unstable();
                visit(&rows, Run::from_cells(rows.as_flattened(), 2));
            }
        });
    }

    #[test]
    fn a_run_splits_before_any_key() {
        for_each_run(|rows, run| {
            for key in (0..6).flat_map(|first| [vec![first], vec![first, 1]]) {
                let (front, back) = run.clone().split_before(&key);
                let (before, after) = rows.split_at(rows.partition_point(|row| row[..key.len()] < key[..]));
                assert_eq!(front.into_cells(), before.as_flattened());
                assert_eq!(back.into_cells(), after.as_flattened());
            }
        });
    }

    #[test]
    fn a_middle_key_leaves_rows_on_both_sides() {
        for_each_run(|rows, run| {
            let middle = rows.get(rows.len() / 2).filter(|row| row[0] > rows[0][0]);
            assert_eq!(run.middle_key(1), middle.map(|row| vec![row[0]]));
        });
    }

    #[test]
    fn a_fold_that_forks_at_every_chance_sees_each_row_once_and_in_order() {
        fork::Team::new(1, 0).enter(0);
        for_each_run(|rows, run| {
            let stretch = |pages: &mut dyn Iterator<Item = Page>| vec![Run::from_pages(pages.collect()).into_cells()];
            let stretches = run.fold_shared(1, &stretch, |front, back| [front, back].concat());
            assert!(stretches.len() >= rows.len());
            assert_eq!(stretches.concat(), rows.as_flattened());
        });
    }
}
