//! A table's first rows, as one separator splits them.

use super::header::{Verdict, judge};
use super::record::{Field, filled, read_record};
use crate::input::Quoting;

const SAMPLE_ROWS: usize = 200;

/// A row that is not empty.
pub struct Row {
    pub start: usize,
    pub end: usize,
    pub fields: Vec<Field>,
    pub texts: Vec<String>,
    pub is_after_gap: bool,
}

/// The first rows under one separator.
pub struct Sample {
    pub separator: u8,
    pub rows: Vec<Row>,
    /// Whether reading stopped at bad quoting.
    is_broken: bool,
    pub width: usize,
}

impl Row {
    pub fn fits(&self, width: usize) -> bool {
        (filled(&self.fields)..=self.fields.len()).contains(&width)
    }
}

impl Sample {
    pub fn new(text: &str, mut at: usize, separator: u8, quoting: Quoting, arities: &[usize]) -> Self {
        let mut rows = Vec::new();
        let mut is_broken = false;
        let mut is_after_gap = false;
        while at < text.len() && rows.len() < SAMPLE_ROWS {
            let mut fields = Vec::new();
            let Ok(end) = read_record(text, at, separator, quoting, &mut fields) else {
                is_broken = true;
                break;
            };
            let was_after_gap = std::mem::replace(&mut is_after_gap, filled(&fields) == 0);
            if !is_after_gap {
                let texts = fields.iter().map(|field| field.text(text).into_owned()).collect();
                rows.push(Row { start: at, end, fields, texts, is_after_gap: was_after_gap });
            }
            at = end;
        }
        // The width that most rows fit: the predicate's if it is among them, and else without trailing separators.
        let mut widths: Vec<usize> = rows
            .iter()
            .flat_map(|row| [filled(&row.fields), row.fields.len()])
            .chain(arities.iter().copied())
            .collect();
        widths.sort_unstable();
        widths.dedup();
        let fitting = |width: &usize| rows.iter().filter(|row| row.fits(*width)).count();
        let width = widths
            .into_iter()
            .rev()
            .max_by_key(|width| (fitting(width), arities.contains(width), arities.contains(width).then_some(*width)));
        // With few rows, a ragged one must not outvote the program.
        let expected = arities.iter().find(|arity| {
            !arities.contains(&width.unwrap_or(0))
                && rows.first().is_some_and(|first| first.fits(**arity))
                && **arity > 1
        });
        Self { separator, width: expected.copied().or(width).unwrap_or(0), rows, is_broken }
    }

    pub fn is_uniform(&self) -> bool {
        !self.is_broken && !self.rows.is_empty() && self.rows.iter().all(|row| row.fits(self.width))
    }

    pub fn fields(&self) -> impl Iterator<Item = &str> + Clone {
        self.rows.iter().flat_map(|row| &row.texts).map(String::as_str)
    }

    /// The verdict on row `first`, from the rows below it.
    pub fn verdict(&self, first: usize, trusts_shapes: bool) -> Verdict {
        let rows: Vec<Vec<String>> = self.rows[first..]
            .iter()
            .filter(|row| row.fits(self.width))
            .map(|row| row.texts[..self.width].to_vec())
            .collect();
        if self.rows[first].fits(self.width) { judge(&rows[0], &rows[1..], trusts_shapes) } else { Verdict::Data }
    }
}
