//! The column that a linear recursion passes on unchanged. Rows that differ in it never meet.

use crate::analysis::ir::Term;

/// `rules` has, for each recursive rule, the arguments of its head and those of each recursive goal.
pub fn pivot(rules: &[(&[Term], Vec<&[Term]>)]) -> Option<usize> {
    let width = rules.first()?.0.len();
    let passes = |column: usize| {
        rules.iter().all(|(head, goals)| {
            head[column].variable().is_some() && matches!(goals[..], [only] if only[column] == head[column])
        })
    };
    (0..width).find(|column| passes(*column)).filter(|_| (2..=MOST_COLUMNS).contains(&width))
}

/// The rows of a group are hashed as arrays, whose widths are compiled in.
const MOST_COLUMNS: usize = 4;
