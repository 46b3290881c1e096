//! Choosing reasons that are not circular.
//!
//! Within a component, a true atom may have a true instance that rests on the atom itself, and a
//! false one a literal that fails only because the atom is false. A reason that the run decided at
//! an earlier stage is safe. Those of the same stage become a ground program, and the order in which
//! the solver decides its atoms ranks them. An atom is then explained only by atoms of an earlier
//! stage or a lower rank, or by its own unfounded set.

use std::cmp::Ordering;
use std::ops::ControlFlow;

use super::atoms::{AtomId, Atoms, Visited};
use super::instances::{Instance, Searcher};
use super::stages::StageIndex;
use crate::base::Truth;
use crate::engine::{GroundProgram, History};

pub struct Ranks {
    stages: StageIndex,
    /// By atom. 0 for one that has no rank yet.
    ranks: Vec<u64>,
    solved: u64,
}

/// The recursive goals of `instance` that could explain an atom with the value `truth`, in the
/// order written. For a false atom there are none if another literal fails outright.
pub fn candidates(searcher: &Searcher<'_>, instance: &Instance, truth: Truth) -> Vec<(usize, bool)> {
    let rule = &searcher.rules.rules[instance.rule];
    if (0..rule.body.len()).any(|literal| searcher.fails_outright(instance, literal)) {
        return Vec::new();
    }
    let goals = rule.body.iter().enumerate().filter_map(|(literal, whole)| Some((literal, whole.goal()?)));
    let wanted = goals.filter(|(literal, goal)| {
        searcher.is_recursive(rule, goal) && (truth == Truth::True || instance.statuses[*literal].fails())
    });
    wanted.map(|(literal, goal)| (literal, goal.negated)).collect()
}

impl Ranks {
    pub fn new(history: History) -> Self {
        Self { stages: StageIndex::new(history), ranks: Vec::new(), solved: 0 }
    }

    /// When `other` was decided, against `atom` of the same component. `None` if a rank is missing.
    pub fn compare(&mut self, atoms: &Atoms, other: AtomId, atom: AtomId) -> Option<Ordering> {
        let own = self.get(atom)?;
        match self.stages.of(atoms, other).cmp(&self.stages.of(atoms, atom)) {
            Ordering::Equal => self.get(other).map(|other| other.cmp(&own)),
            order => Some(order),
        }
    }

    pub fn get(&self, atom: AtomId) -> Option<u64> {
        self.ranks.get(atom).copied().filter(|rank| *rank > 0)
    }

    /// Ranks the true or false `atom`, and what it rests on in its stage.
    pub fn rank(&mut self, searcher: &mut Searcher<'_>, atom: AtomId) {
        // The first candidates usually do, and lead to far fewer atoms than all of them.
        for takes_all in [false, true] {
            if self.get(atom).is_none() {
                self.solve(searcher, atom, takes_all);
            }
        }
    }

    fn solve(&mut self, searcher: &mut Searcher<'_>, root: AtomId, takes_all: bool) {
        let mut visited = Visited::default();
        let mut program = GroundProgram::new(0);
        let mut literals = Vec::new();
        let mut next = visited.number(root);
        let stage = self.stages.of(&searcher.atoms, root);
        while let Some(atom) = visited.keys.get(next).copied() {
            let truth = searcher.atoms.truth(atom);
            searcher.visit(atom, &mut |searcher, instance| {
                let mut has_settled = false;
                let mut has_later = false;
                literals.clear();
                for (literal, negated) in candidates(searcher, instance, truth) {
                    let Some(other) = searcher.atom_of(instance, literal) else { continue };
                    match self.stages.of(&searcher.atoms, other).cmp(&stage) {
                        Ordering::Greater => has_later = true,
                        Ordering::Equal if self.get(other).is_none() => literals.push((other, negated)),
                        // It has an explanation that does not need this atom.
                        _ => has_settled = true,
                    }
                }
                let is_dropped = if truth == Truth::True { has_later } else { has_settled || literals.is_empty() };
                if is_dropped {
                    return ControlFlow::Continue(());
                }
                literals.truncate(if takes_all || truth == Truth::True { usize::MAX } else { 1 });
                program.add(
                    next as u32,
                    literals.iter().map(|(atom, negated)| (visited.number(*atom) as u32, *negated)),
                    false,
                );
                if truth == Truth::True && (literals.is_empty() || !takes_all) {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            next += 1;
        }
        program.atoms = visited.keys.len();
        let solution = program.solve(searcher.job.control());
        self.solved += 1;
        // With candidates missing an atom can come out wrong, but never right for a wrong reason.
        for (number, atom) in visited
            .keys
            .into_iter()
            .enumerate()
            .filter(|(number, atom)| solution.truths[*number] == searcher.atoms.truth(*atom))
        {
            self.ranks.resize(self.ranks.len().max(atom + 1), 0);
            self.ranks[atom] = self.solved << 32 | u64::from(solution.ranks[number]);
        }
    }
}
