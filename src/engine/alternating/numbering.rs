//! From the rows of a residual program to the numbers of its solver, and back.

use std::ops::Range;

use crate::analysis::Component;
use crate::analysis::ir::{Goal, Pattern, Rule};
use crate::base::Truth;
use crate::engine::solver::{GroundProgram, Solution};
use crate::rows::cell::to_u32;
use crate::rows::{Cell, NumberedRows, Page, Run, RunBuilder};

/// In place of the number of an atom that is not open.
const DECIDED: Cell = Cell::MAX;
/// Numbering a cell takes this many times as long as merging one.
const CELL_COST: usize = 8;

fn inner_goals<'a>(component: &'a Component, rule: &'a Rule) -> impl Iterator<Item = &'a Goal> {
    rule.goals().filter(|goal| component.is_inner(goal))
}

/// The atoms in the row of an instance: the head, and then the inner goals.
pub fn instance_atoms<'a>(component: &'a Component, rule: &'a Rule) -> impl Iterator<Item = &'a Pattern> {
    std::iter::once(&rule.head).chain(inner_goals(component, rule).map(|goal| &goal.pattern))
}

/// An atom within the row of an instance.
struct Place {
    /// Of its predicate, in the component.
    position: usize,
    columns: Range<usize>,
}

fn places(component: &Component, rule: &Rule) -> Vec<Place> {
    let mut places = Vec::new();
    let mut start = 0;
    for pattern in instance_atoms(component, rule) {
        let position = component.position(pattern.predicate).expect("the predicate is the component's");
        let end = start + pattern.arguments.len();
        places.push(Place { position, columns: start..end });
        start = end;
    }
    places
}

/// Numbers for the open atoms: for each predicate, its first number and its rows.
pub struct Numbering(Vec<(usize, NumberedRows)>);

impl Numbering {
    pub fn new(open: Vec<Run>, widths: &[usize]) -> Self {
        let mut predicates = Vec::new();
        let mut first = 0;
        for (run, width) in open.into_iter().zip(widths) {
            let atoms = run.len();
            predicates.push((first, NumberedRows::new(run, *width)));
            first += atoms;
        }
        Self(predicates)
    }

    /// Each rule has two runs of `instances`. Those of the second have an undefined literal besides.
    pub fn program(&self, component: &Component, instances: Vec<Run>) -> GroundProgram {
        let mut program = GroundProgram::new(self.0.iter().map(|(_, rows)| rows.len()).sum());
        for (number, run) in instances.into_iter().enumerate().filter(|(_, run)| !run.is_empty()) {
            let rule = &component.rules[number / 2];
            let is_uncertain = number % 2 == 1;
            let negated: Vec<bool> = inner_goals(component, rule).map(|goal| goal.negated).collect();
            let places = places(component, rule);
            let concat = |front: Run, back: Run| Run::concat([front, back]);
            let numbered = run.fold_shared(CELL_COST, &|pages| self.numbered(pages, &places), concat);
            for page in numbered.into_pages() {
                for atoms in page.load().chunks_exact(places.len()).filter(|atoms| atoms[0] != DECIDED) {
                    // An atom that is not open is true here, or false where it is negated.
                    let open = atoms[1..].iter().zip(&negated).filter(|(atom, _)| **atom != DECIDED);
                    let literals = open.map(|(atom, negated)| (to_u32(*atom), *negated));
                    program.add(to_u32(atoms[0]), literals, is_uncertain);
                }
            }
        }
        program
    }

    /// A row of numbers for each instance. One place is done at a time, since the cache misses of a short loop overlap.
    fn numbered(&self, pages: impl Iterator<Item = Page>, places: &[Place]) -> Run {
        let mut numbered = RunBuilder::new(places.len());
        let mut numbers = Vec::new();
        for page in pages {
            let cells = page.load();
            numbers.resize(page.rows() * places.len(), DECIDED);
            for (column, Place { position, columns }) in places.iter().enumerate() {
                let (first, open) = &self.0[*position];
                for (row, numbers) in cells.chunks_exact(page.width()).zip(numbers.chunks_exact_mut(places.len())) {
                    let number = open.number(&row[columns.clone()]);
                    numbers[column] = number.map_or(DECIDED, |number| (first + number) as Cell);
                }
            }
            numbered.extend(&numbers);
        }
        numbered.finish()
    }

    /// For each predicate, its true and its undefined rows.
    pub fn split(&self, solution: &Solution) -> Vec<Run> {
        let mut runs = Vec::new();
        for (first, open) in &self.0 {
            let mut known = RunBuilder::new(open.width());
            let mut undefined = RunBuilder::new(open.width());
            for (row, truth) in open.cells.chunks_exact(open.width()).zip(&solution.truths[*first..]) {
                match truth {
                    Truth::True => known.push::<0>(row),
                    Truth::Undefined => undefined.push::<0>(row),
                    Truth::False => {}
                }
            }
            runs.extend([known.finish(), undefined.finish()]);
        }
        runs
    }
}
