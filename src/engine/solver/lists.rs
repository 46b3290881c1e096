//! What a ground program's solver looks up by atom or by literal.

use crate::base::processor::prefetch;

/// A list for each key, in one buffer.
pub struct Lists<T> {
    pub starts: Vec<u32>,
    pub items: Vec<T>,
}

impl<T: Clone + Default> Lists<T> {
    /// Makes so many `lists`. Each of the `values` goes to the one that its place in `keys` names.
    pub fn new(lists: usize, keys: &[u32], values: impl Iterator<Item = T>) -> Self {
        const KEYS_AHEAD: usize = 16;
        let key_at = |place: usize| keys.get(place).map_or(0, |key| *key as usize);
        let mut starts = vec![0u32; lists + 1];
        for (place, key) in keys.iter().enumerate() {
            prefetch(&starts, key_at(place + KEYS_AHEAD));
            starts[*key as usize] += 1;
        }
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let mut items = vec![T::default(); keys.len()];
        values.enumerate().for_each(|(place, value)| {
            prefetch(&starts, key_at(place + 2 * KEYS_AHEAD));
            prefetch(&items, starts[key_at(place + KEYS_AHEAD)].saturating_sub(1) as usize);
            let start = &mut starts[keys[place] as usize];
            *start -= 1;
            items[*start as usize] = value;
        });
        Self { starts, items }
    }
}

/// An instance, after its head.
pub type Use = [u32; 2];

/// The instances that have each literal.
pub struct Uses {
    /// One for each literal, and one for the end.
    entries: Vec<Entry>,
    all: Vec<Use>,
}

struct Entry {
    start: u32,
    /// A copy, so that a step along a chain of atoms waits for memory once and not twice.
    first: Use,
}

impl Uses {
    pub fn new(Lists { starts, items }: Lists<Use>) -> Self {
        let entry = |start: u32| Entry { start, first: items.get(start as usize).copied().unwrap_or_default() };
        Self { entries: starts.into_iter().map(entry).collect(), all: items }
    }

    /// Each instance, after its head.
    #[inline(always)]
    pub fn of(&self, literal: usize) -> impl Iterator<Item = (usize, u32)> {
        let Entry { start, first } = &self.entries[literal];
        let uses = match &self.all[*start as usize..self.entries[literal + 1].start as usize] {
            [_] => std::slice::from_ref(first),
            uses => uses,
        };
        uses.iter().map(|[head, instance]| (*head as usize, *instance))
    }

    /// Of both its literals.
    pub fn prefetch_entries(&self, atom: usize) {
        prefetch(&self.entries, 2 * atom);
        prefetch(&self.entries, 2 * atom + 2);
    }

    /// Reads what [`prefetch_entries`](Self::prefetch_entries) asks for.
    pub fn prefetch_uses(&self, atom: usize) {
        prefetch(&self.all, self.entries[2 * atom].start as usize);
        prefetch(&self.all, self.entries[2 * atom + 1].start as usize);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_literal_has_its_own_uses_be_they_none_one_or_many() {
        let uses = Uses::new(Lists::new(5, &[3, 1, 3], [[7, 0], [8, 1], [9, 2]].into_iter()));
        let lists: Vec<Vec<(usize, u32)>> = (0..5).map(|literal| uses.of(literal).collect()).collect();
        assert_eq!(lists, [vec![], vec![(8, 1)], vec![], vec![(9, 2), (7, 0)], vec![]]);
    }
}
