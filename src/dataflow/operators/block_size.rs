//! How many rows a step computes at once.

/// A block of this size stays in the cache.
pub const USUAL_BLOCK_CELLS: usize = 16 << 10;
/// What the lists and tables about a value take beside its own bytes.
const BYTES_BESIDE_A_VALUE: usize = 32;

/// Blocks grow once they need round trips, as far as their values fit the budget.
pub struct BlockSize {
    most_cells: usize,
    budget_bytes: usize,
    /// The largest mean of any block so far.
    value_bytes: usize,
    asks_peers: bool,
}

impl BlockSize {
    pub fn new(most_cells: usize, budget_bytes: usize) -> Self {
        Self { most_cells, budget_bytes, value_bytes: 0, asks_peers: false }
    }

    pub fn note_values(&mut self, mean_bytes: usize) {
        self.value_bytes = self.value_bytes.max(mean_bytes);
    }

    pub fn note_round_trip(&mut self) {
        self.asks_peers = true;
    }

    pub fn cells(&self) -> usize {
        if !self.asks_peers {
            return USUAL_BLOCK_CELLS;
        }
        let fitting = self.budget_bytes / (BYTES_BESIDE_A_VALUE + self.value_bytes);
        fitting.min(self.most_cells).max(USUAL_BLOCK_CELLS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_grow_with_a_round_trip_and_shrink_with_longer_values() {
        let mut size = BlockSize::new(256 << 10, 16 << 20);
        assert_eq!(size.cells(), USUAL_BLOCK_CELLS);
        size.note_round_trip();
        let cells = [8, 224, 8, 4000].map(|bytes| {
            size.note_values(bytes);
            size.cells()
        });
        assert_eq!(cells, [256 << 10, 64 << 10, 64 << 10, USUAL_BLOCK_CELLS]);
    }
}
