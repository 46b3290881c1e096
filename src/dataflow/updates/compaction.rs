//! Advancing the times of updates to a frontier, so that those which no reader can tell apart become equal.

use super::builder::UpdatesBuilder;
use super::consolidation::consolidate_history;
use super::sorted::Updates;
use super::time::{Change, TAIL, Time, join, precedes, tail, tail_cells};
use crate::rows::{Buffer, Page, Run, with_width};

/// Takes the frontier's [`floor`](super::floor). Updates with tails that become equal are summed.
pub fn advanced(updates: Updates, floor: Time) -> Updates {
    if let Some((time, difference)) = updates.shared {
        return Updates { shared: Some((join(time, floor), difference)), ..updates };
    }
    if floor == Time::default() || updates.run.all_rows(|row| precedes(floor, tail(row).0)) {
        return updates;
    }
    if updates.has_repeats() {
        return advanced_histories(updates, floor);
    }
    let width = updates.run.width();
    let advance_page = |page: Page| {
        let mut cells = Buffer::for_cells(page.rows() * width);
        cells.0.extend_from_slice(&page.load());
        for row in cells.0.chunks_exact_mut(width) {
            let (time, difference) = tail(row);
            row[width - TAIL..].copy_from_slice(&tail_cells((join(time, floor), difference)));
        }
        Page::new(cells, width)
    };
    Updates::stripped(Run::from_pages(updates.run.into_pages().into_iter().map(advance_page).collect()))
}

/// Makes `history` as it looks from `floor` on.
#[inline]
pub fn compact(history: &mut Vec<Change>, floor: Time) {
    for (time, _) in history.iter_mut() {
        *time = join(*time, floor);
    }
    consolidate_history(history);
}

/// For rows that have several times, whose order may change.
fn advanced_histories(updates: Updates, floor: Time) -> Updates {
    let mut out = UpdatesBuilder::new(updates.data_width(), updates.run.len());
    with_width!(updates.data_width(), N => updates.for_each_history::<N>(|data, history| {
        compact(history, floor);
        for change in history {
            out.push(data, *change);
        }
    }));
    out.finish()
}
