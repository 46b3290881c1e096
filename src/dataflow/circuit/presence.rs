//! Where a set disagrees with the counts that it is made from.

use std::ops::AddAssign;

use crate::dataflow::updates::{Change, Time};

#[derive(Default)]
pub struct Presence {
    changes: Vec<(Time, Differences)>,
    /// For each inner round, summed over the outer rounds so far.
    columns: Vec<(u32, Differences)>,
}

#[derive(Clone, Copy, Default)]
struct Differences {
    count: i64,
    set: i64,
}

impl AddAssign for Differences {
    fn add_assign(&mut self, other: Self) {
        self.count += other.count;
        self.set += other.set;
    }
}

impl Presence {
    /// The first time at which a row should be in the set and is not, or the reverse, with the update that mends that.
    ///
    /// Times are in one commit, and are taken in lexicographic order, so that each comes after all that precede it.
    pub fn first_mistake(&mut self, counts: &[Change], set: &[Change]) -> Option<Change> {
        let Self { changes, columns } = self;
        changes.clear();
        changes.extend(counts.iter().map(|&(time, count)| (time, Differences { count, set: 0 })));
        changes.extend(set.iter().map(|&(time, set)| (time, Differences { count: 0, set })));
        changes.sort_unstable_by_key(|([_, outer, _], _)| *outer);
        columns.clear();
        for round in changes.chunk_by(|left, right| left.0[1] == right.0[1]) {
            for ([.., inner], differences) in round {
                match columns.binary_search_by_key(inner, |(inner, _)| *inner) {
                    Ok(at) => columns[at].1 += *differences,
                    Err(at) => columns.insert(at, (*inner, *differences)),
                }
            }
            let mut totals = Differences::default();
            for (inner, differences) in &*columns {
                totals += *differences;
                let missing = i64::from(totals.count > 0) - totals.set;
                if missing != 0 {
                    return Some(([0, round[0].0[1], *inner], missing));
                }
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dataflow::updates::precedes;

    #[test]
    fn mending_each_mistake_in_turn_gives_the_set_at_every_time() {
        let mut random = fastrand::Rng::with_seed(1);
        let at = |history: &[Change], time: Time| -> i64 {
            history.iter().filter(|change| precedes(change.0, time)).map(|change| change.1).sum()
        };
        for _ in 0..2000 {
            let change = |_| ([0, random.u32(..5), random.u32(..5)], random.i64(-2..3));
            let changes: Vec<Change> = (0..10).map(change).collect();
            let (counts, mut set) = (&changes[..7], changes[7..].to_vec());
            while let Some(mend) = Presence::default().first_mistake(counts, &set) {
                assert!(set[3..].iter().all(|earlier| earlier.0 < mend.0));
                set.push(mend);
            }
            for time in (0..25).map(|cell| [0, cell / 5, cell % 5]) {
                assert_eq!(at(&set, time), i64::from(at(counts, time) > 0));
            }
        }
    }
}
