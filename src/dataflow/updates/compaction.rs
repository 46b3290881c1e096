//! Advancing the times of updates to a frontier, so that those which no reader can tell apart become equal.

use super::builder::UpdatesBuilder;
use super::consolidation::consolidate_history;
use super::sorted::Updates;
use super::time::{TAIL, Time, advance, tail, tail_cells};
use crate::rows::{Buffer, Cell, Page, Run, with_width};

/// Updates with tails that become equal are summed.
pub fn advanced(updates: Updates, frontier: &[Time]) -> Updates {
    if let Some((time, difference)) = updates.shared {
        return Updates { shared: Some((advance(time, frontier), difference)), ..updates };
    }
    let mut advancing = Advancing::new(frontier);
    let stays = |row: &[Cell]| advancing.of(tail(row).0) == tail(row).0;
    if updates.run.all_rows(stays) {
        return updates;
    }
    if updates.has_repeats() {
        return advanced_histories(updates, frontier);
    }
    let width = updates.run.width();
    let advance_page = |page: Page| {
        let mut cells = Buffer::for_cells(page.rows() * width);
        cells.0.extend_from_slice(&page.load());
        for row in cells.0.chunks_exact_mut(width) {
            let (time, difference) = tail(row);
            row[width - TAIL..].copy_from_slice(&tail_cells((advancing.of(time), difference)));
        }
        Page::new(cells, width)
    };
    Updates::stripped(Run::from_pages(updates.run.into_pages().into_iter().map(advance_page).collect()))
}

/// Advances times to a frontier. Neighbouring rows mostly have the same.
struct Advancing<'a> {
    frontier: &'a [Time],
    last: Time,
    advanced: Time,
}

impl<'a> Advancing<'a> {
    fn new(frontier: &'a [Time]) -> Self {
        Self { frontier, last: Time::default(), advanced: advance(Time::default(), frontier) }
    }

    #[inline(always)]
    fn of(&mut self, time: Time) -> Time {
        if time != self.last {
            self.last = time;
            self.advanced = advance(time, self.frontier);
        }
        self.advanced
    }
}

/// For rows that have several times, whose order may change.
fn advanced_histories(updates: Updates, frontier: &[Time]) -> Updates {
    let mut out = UpdatesBuilder::new(updates.data_width(), updates.run.len());
    with_width!(updates.data_width(), N => updates.for_each_history::<N>(|data, history| {
        for (time, _) in history.iter_mut() {
            *time = advance(*time, frontier);
        }
        consolidate_history(history);
        for change in history {
            out.push(data, *change);
        }
    }));
    out.finish()
}
