//! One step of a plan, from rows in to parcels out.

use super::emitter::Emitter;
use crate::dataflow::updates::{Adjustment, TAIL};
use crate::dataflow::{Job, Parcel, Step, Transform};
use crate::rows::Cell;

pub struct Kernel {
    transform: Transform,
    emitter: Emitter,
    /// For timed rows.
    adjustment: Option<Adjustment>,
    output_width: usize,
}

impl Kernel {
    /// With an `adjustment`, rows end in a time and a difference, which it changes on the way.
    pub fn new(job: &Job, step: &Step, adjustment: Option<Adjustment>) -> Self {
        let timed = adjustment.is_some();
        let output_width = step.output.len() + if timed { TAIL } else { 0 };
        let transform = Transform::new(job, step, timed);
        let emitter = Emitter::new(job, step, output_width, timed);
        Self { transform, emitter, adjustment, output_width }
    }

    #[inline(always)]
    fn emit(&mut self, produce: impl FnOnce(&mut Transform, &mut Vec<Cell>)) {
        let start = self.emitter.cells.len();
        produce(&mut self.transform, &mut self.emitter.cells);
        if let Some(adjustment) = self.adjustment {
            adjustment.apply(&mut self.emitter.cells[start..], self.output_width);
        }
        self.emitter.relieve();
    }

    pub fn scan(&mut self, rows: &[Cell]) {
        self.emit(|transform, out| transform.scan(rows, out));
    }

    /// Only for rows without times.
    #[inline(always)]
    pub fn join(&mut self, left: &[Cell], rights: &[Cell], right_width: usize) {
        self.transform.join(left, rights, right_width, &mut self.emitter.cells);
        self.emitter.relieve();
    }

    #[inline]
    pub fn join_updates(&mut self, row: &[Cell], is_left: bool, others: &[Cell], width: usize) {
        self.emit(|transform, out| transform.join_updates(row, is_left, others, width, out));
    }

    /// Whether a full buffer has been shipped, which is the time to let others run.
    #[inline(always)]
    pub fn has_parcels(&self) -> bool {
        !self.emitter.parcels.is_empty()
    }

    /// Everything that has been produced so far.
    pub fn flush(&mut self) -> Vec<Parcel> {
        self.emit(Transform::flush);
        self.emitter.flush();
        std::mem::take(&mut self.emitter.parcels)
    }
}
