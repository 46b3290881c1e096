//! Tail recursion: a rule that hands its whole answer on from another call.
//!
//! Asked for `path(5,Y)`, the rule `path(X,Y) :- edge(X,Z), path(Z,Y).` would store the answers of
//! every node that 5 reaches. It is enough to store which calls the first one leads to.

use crate::analysis::ir::{Literal, Pattern, Rule, variables_of};

pub enum Recursion {
    None,
    /// The goal at this position has the head's free columns, and nothing else reads them.
    Tail(usize),
    /// The goal has the head's bound columns, and nothing else reads them.
    SameCall,
    Other,
}

/// How `rule` calls its own predicate, when the `bound` columns are asked for.
pub fn recursion(rule: &Rule, bound: &[usize]) -> Recursion {
    let calls =
        rule.body.iter().enumerate().filter_map(|(position, literal)| Some((position, &literal.goal()?.pattern)));
    let calls: Vec<(usize, &Pattern)> = calls.filter(|(_, call)| call.predicate == rule.head.predicate).collect();
    let (position, call) = match calls[..] {
        [] => return Recursion::None,
        [only] => only,
        _ => return Recursion::Other,
    };
    let head = &rule.head.arguments;
    let uses: Vec<usize> = rule.body.iter().flat_map(Literal::variables).chain(variables_of(head)).collect();
    let is_handed_on = |column: usize| {
        let stands_twice = |variable: usize| uses.iter().filter(|used| **used == variable).count() == 2;
        call.arguments[column] == head[column] && head[column].variable().is_some_and(stands_twice)
    };
    if bound.iter().all(|column| is_handed_on(*column)) {
        Recursion::SameCall
    } else if (0..head.len()).filter(|column| !bound.contains(column)).all(is_handed_on) {
        Recursion::Tail(position)
    } else {
        Recursion::Other
    }
}
