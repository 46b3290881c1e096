//! What is said of a constraint that has instances.

use crate::analysis::ir::{Constraint, PredicateId, Role, Rules, spell_bindings};
use crate::base::{Diagnostic, Result};
use crate::dataflow::Worker;
use crate::rows::{Cell, Run};

/// Fails if any worker has a `known` instance of `predicate`, and warns of an `open` one.
pub fn check(worker: &mut Worker, rules: &Rules, predicate: PredicateId, known: &[Run], open: &[Run]) -> Result<()> {
    let Role::Constraint(constraint) = &rules.predicates[predicate].role else { return Ok(()) };
    let first =
        |runs: &[Run]| runs.iter().filter_map(|run| run.pages().first()).map(|page| page.first().to_vec()).min();
    let everyone = worker.all_gather([first(known), first(open)]);
    let instance = |half: usize| -> Option<Vec<String>> {
        let row: &Vec<Cell> = everyone.iter().filter_map(|firsts| firsts[half].as_ref()).min()?;
        Some(worker.job.dictionary.values(row).iter().map(ToString::to_string).collect())
    };
    if let Some(values) = instance(0) {
        return Err(describe(constraint, rules, &values, "is violated").into_error().into());
    }
    if let Some(values) = instance(1) {
        worker.job.control().warn(describe(constraint, rules, &values, "may be violated: its body is undefined"));
    }
    Ok(())
}

fn describe(constraint: &Constraint, rules: &Rules, values: &[String], verdict: &str) -> Diagnostic {
    match constraint {
        Constraint::Written(origin, variables) => {
            let bindings = spell_bindings(variables, values);
            let instance = if bindings.is_empty() { String::new() } else { format!(" for {bindings}") };
            origin.place(Diagnostic::warning(format!("this constraint {verdict}{instance}")))
        }
        Constraint::Contradiction(predicate) => {
            let atom = rules.spell(*predicate, values);
            Diagnostic::warning(format!("`{atom}` and its classical negation `-{atom}` are both true"))
        }
    }
}
