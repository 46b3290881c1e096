//! The stage of the run that decided an atom.

use super::atoms::{AtomId, Atoms};
use crate::analysis::ir::PredicateId;
use crate::base::Map;
use crate::engine::History;
use crate::rows::{HashedRows, Holder, Reservation, Store};

/// What a listed atom takes besides its cells.
const BYTES_PER_ATOM: usize = 16;

pub struct StageIndex {
    history: History,
    /// For each predicate, once needed.
    tables: Map<PredicateId, StageTable>,
}

struct StageTable {
    rows: HashedRows,
    stages: Vec<u32>,
    rest: u32,
    _memory: Reservation,
}

impl StageIndex {
    pub fn new(history: History) -> Self {
        Self { history, tables: Map::default() }
    }

    /// A strategy that keeps no history leaves all atoms in one stage.
    pub fn of(&mut self, atoms: &Atoms, atom: AtomId) -> u32 {
        let predicate = atoms.predicate(atom);
        let row = atoms.row(atom);
        let table = self.tables.entry(predicate).or_insert_with(|| {
            let recorded = self.history.predicates.remove(&predicate).unwrap_or_default();
            let count: usize = recorded.listed.iter().map(|(_, run)| run.len()).sum();
            let _memory = Store::with_current(|store| {
                store.reserve(Holder::Explanation, count * (size_of_val(row) + BYTES_PER_ATOM))
            });
            let mut rows = HashedRows::new(row.len(), row.len());
            let mut stages = Vec::with_capacity(count);
            for (stage, run) in recorded.listed {
                for page in run.into_pages() {
                    for listed in page.load().chunks_exact(row.len()) {
                        rows.insert(listed);
                    }
                }
                stages.resize(rows.len(), stage);
            }
            StageTable { rows, stages, rest: recorded.rest, _memory }
        });
        table.rows.find(row).next().map_or(table.rest, |number| table.stages[number])
    }
}
