//! Whether a body is cyclic, by the reduction of Graham, Yu and Özsoyoğlu.

use std::collections::BTreeSet;

use super::ir::{Rule, Variable, variables_of};

/// The reduction takes time that grows with the cube of the goals, so a longer body counts as acyclic.
const MOST_GOALS: usize = 32;

impl Rule {
    /// Whether its positive goals share their variables in a cycle.
    pub fn is_cyclic(&self) -> bool {
        (3..=MOST_GOALS).contains(&self.positive_goals().count())
            && has_cycle(self.positive_goals().map(|goal| variables_of(&goal.pattern.arguments).collect()).collect())
    }
}

fn has_cycle(mut goals: Vec<BTreeSet<Variable>>) -> bool {
    while let Some(ear) = (0..goals.len()).find(|goal| is_ear(&goals, *goal)) {
        goals.swap_remove(ear);
    }
    goals.len() > 1
}

/// Whether one other goal has all the variables that this one shares with any.
fn is_ear(goals: &[BTreeSet<Variable>], goal: usize) -> bool {
    let others = || goals[..goal].iter().chain(&goals[goal + 1..]);
    let shared: BTreeSet<Variable> = others().flat_map(|other| other & &goals[goal]).collect();
    others().any(|other| other.is_superset(&shared))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cycle_counts_unless_one_goal_covers_it() {
        let is_cyclic =
            |body: &str| has_cycle(body.split(' ').map(|goal| goal.bytes().map(Variable::from).collect()).collect());
        for body in ["XY YZ ZX", "AB BC CD DA", "XY YZ ZXW WV", "XY YZ ZX A"] {
            assert!(is_cyclic(body), "{body}");
        }
        for body in ["XY YZ ZW", "XA XB XC", "XY YZ ZX XYZ", "XY YX Z"] {
            assert!(!is_cyclic(body), "{body}");
        }
    }
}
