//! Keeping a guard's values from the comparisons that might warn of them.
//!
//! A guard may have values that the rule as written never meets. A warning about one would be false,
//! and would fail a strict run. So such a comparison waits until the rule's own goals have its values too.

use super::Query;
use crate::analysis::ir::{Comparison, Variable, variables_of};
use crate::analysis::safety::bound_by_equations;
use crate::base::Set;

/// Whether `test` must wait, while the `unread` inputs and the `untested` comparisons are still to come.
pub fn must_wait(test: &Comparison, query: &Query<'_>, unread: &[usize], untested: &[&Comparison]) -> bool {
    let suspects = test.may_warn_of();
    if suspects.is_empty() || !query.inputs.iter().any(|input| input.is_guard) {
        return false;
    }
    let read = (0..query.inputs.len()).filter(|input| !unread.contains(input)).map(|input| &query.inputs[input]);
    let own = read.filter(|input| !input.negated && !input.is_guard);
    let found: Set<Variable> = own.flat_map(|input| variables_of(input.arguments)).collect();
    let tested = query.comparisons.iter().copied().filter(|other| !untested.contains(other));
    let found = bound_by_equations(tested, found);
    !suspects.iter().all(|variable| found.contains(variable))
}
