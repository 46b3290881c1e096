//! A stretch of rows that are spared a check, because it has not paid of late.

#[derive(Default)]
pub struct Respite {
    rows: usize,
}

impl Respite {
    pub fn of(rows: usize) -> Self {
        Self { rows }
    }

    /// Whether the next so many `rows` go unchecked. They then count against it.
    pub fn lets_pass(&mut self, rows: usize) -> bool {
        let before = self.rows;
        self.rows = before.saturating_sub(rows);
        before > 0
    }
}
