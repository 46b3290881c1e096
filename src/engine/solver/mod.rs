//! The well-founded model of a ground program, by counters and unfounded sets.
//!
//! An instance counts its literals that are not yet true, and an atom its instances that are not
//! yet false. That alone misses atoms that only support each other. So each undecided atom also
//! keeps a *source*: a live instance whose positive atoms got their own sources earlier. When a
//! source dies, only the atoms that rested on it look for new ones, and those that find none are
//! an unfounded set.

mod lists;

use std::iter::repeat_n;

use lists::{Lists, Uses};

use crate::base::processor::prefetch;
use crate::base::{Control, Truth};

const NONE: u32 = u32::MAX;

/// Atoms and instances are numbered from 0.
pub struct GroundProgram {
    pub atoms: usize,
    heads: Vec<u32>,
    /// Where each instance's literals end. A literal is twice its atom, plus 1 if it is negated.
    ends: Vec<u32>,
    literals: Vec<u32>,
    /// Literals that are not yet true. One that stays undefined is counted, but not listed.
    waiting: Vec<u32>,
}

pub struct Solution {
    pub truths: Vec<Truth>,
    /// When each atom was decided: after its reasons, and together with the rest of its unfounded set.
    pub ranks: Vec<u32>,
}

impl GroundProgram {
    pub fn new(atoms: usize) -> Self {
        Self { atoms, heads: Vec::new(), ends: vec![0], literals: Vec::new(), waiting: Vec::new() }
    }

    /// Adds an instance from its atoms, each with whether it is negated. An uncertain one has an
    /// undefined literal besides.
    pub fn add(&mut self, head: u32, literals: impl Iterator<Item = (u32, bool)>, is_uncertain: bool) {
        let start = self.literals.len();
        self.literals.extend(literals.map(|(atom, negated)| 2 * atom + u32::from(negated)));
        self.heads.push(head);
        self.ends.push(self.literals.len() as u32);
        self.waiting.push((self.literals.len() - start) as u32 + u32::from(is_uncertain));
    }

    fn literals(&self, instance: u32) -> &[u32] {
        &self.literals[self.ends[instance as usize] as usize..self.ends[instance as usize + 1] as usize]
    }

    fn positive_atoms(&self, instance: u32) -> impl Iterator<Item = usize> {
        self.literals(instance).iter().filter(|literal| *literal % 2 == 0).map(|literal| *literal as usize / 2)
    }

    pub fn solve(mut self, control: &Control) -> Solution {
        let instances = 0..self.heads.len() as u32;
        let uses_in =
            |instance: u32| repeat_n([self.heads[instance as usize], instance], self.literals(instance).len());
        let uses = Uses::new(Lists::new(2 * self.atoms, &self.literals, instances.clone().flat_map(uses_in)));
        let has_positive = self.literals.iter().any(|literal| literal % 2 == 0);
        let mut solver = Solver {
            waiting: std::mem::take(&mut self.waiting),
            live: vec![0; self.atoms],
            truths: vec![Truth::Undefined; self.atoms],
            ranks: vec![NONE; self.atoms],
            clock: 0,
            decided: Vec::new(),
            sources: has_positive.then(|| Sources::new(&self)),
            program: &self,
            uses: &uses,
        };
        for head in self.heads.iter() {
            solver.live[*head as usize] += 1;
        }
        for instance in instances {
            if solver.waiting[instance as usize] == 0 {
                solver.decide(self.heads[instance as usize] as usize, Truth::True);
            }
        }
        for atom in 0..self.atoms {
            if solver.live[atom] == 0 {
                solver.decide(atom, Truth::False);
            }
        }
        loop {
            control.check();
            solver.propagate();
            if !solver.refute_unfounded() {
                return Solution { truths: solver.truths, ranks: solver.ranks };
            }
        }
    }
}

/// An instance's `waiting` once one of its literals is false.
const DEAD: u32 = u32::MAX;

struct Solver<'a> {
    program: &'a GroundProgram,
    uses: &'a Uses,
    waiting: Vec<u32>,
    /// Each atom's instances that are not dead.
    live: Vec<u32>,
    truths: Vec<Truth>,
    ranks: Vec<u32>,
    clock: u32,
    /// Atoms whose value has not been passed on yet.
    decided: Vec<u32>,
    /// Not needed without positive literals.
    sources: Option<Sources>,
}

struct Sources {
    /// Each atom's instances. Dead ones are moved to the front, and skipped from then on.
    instances: Lists<u32>,
    skipped: Vec<u32>,
    source: Vec<u32>,
    /// Higher than the levels of the source's positive atoms.
    level: Vec<u64>,
    clock: u64,
    /// Atoms whose source has died.
    lost: Vec<u32>,
}

impl Sources {
    fn new(program: &GroundProgram) -> Self {
        let atoms = program.atoms;
        let instances = Lists::new(atoms, &program.heads, 0..program.heads.len() as u32);
        Self {
            instances,
            skipped: vec![0; atoms],
            source: vec![NONE; atoms],
            level: vec![0; atoms],
            clock: 0,
            lost: (0..atoms as u32).collect(),
        }
    }
}

impl Solver<'_> {
    fn decide(&mut self, atom: usize, truth: Truth) {
        if self.truths[atom] == Truth::Undefined {
            self.clock += 1;
            self.truths[atom] = truth;
            self.ranks[atom] = self.clock;
            self.decided.push(atom as u32);
        }
    }

    /// In the order of deciding, so that reasons are as shallow as they can be.
    fn propagate(&mut self) {
        let mut next = 0;
        while let Some(atom) = self.decided.get(next).map(|atom| *atom as usize) {
            next += 1;
            self.prefetch(next);
            let holding = 2 * atom + usize::from(self.truths[atom] == Truth::False);
            for (head, instance) in self.uses.of(holding) {
                let waiting = &mut self.waiting[instance as usize];
                if *waiting != DEAD {
                    *waiting -= 1;
                    if *waiting == 0 {
                        self.decide(head, Truth::True);
                    }
                }
            }
            for (head, instance) in self.uses.of(holding ^ 1) {
                self.kill(head, instance);
            }
        }
        self.decided.clear();
    }

    /// Passing a value on takes three reads, each at a place that the one before gives. So those of the decided
    /// atoms after `next` are asked for in turn, some atoms ahead.
    #[inline(always)]
    fn prefetch(&self, next: usize) {
        const ATOMS_PER_READ: usize = 4;
        const MOST_USES: usize = 8;
        let ahead = |reads: usize| self.decided.get(next + reads * ATOMS_PER_READ).map(|atom| *atom as usize);
        let Some(atom) = ahead(1) else { return };
        for literal in [2 * atom, 2 * atom + 1] {
            for (head, instance) in self.uses.of(literal).take(MOST_USES) {
                prefetch(&self.waiting, instance as usize);
                prefetch(&self.live, head);
                prefetch(&self.truths, head);
            }
        }
        if let Some(atom) = ahead(2) {
            self.uses.prefetch_uses(atom);
        }
        if let Some(atom) = ahead(3) {
            self.uses.prefetch_entries(atom);
        }
    }

    fn kill(&mut self, head: usize, instance: u32) {
        if std::mem::replace(&mut self.waiting[instance as usize], DEAD) == DEAD {
            return;
        }
        self.live[head] -= 1;
        if self.live[head] == 0 {
            self.decide(head, Truth::False);
        } else if let Some(sources) = self.sources.as_mut().filter(|sources| sources.source[head] == instance) {
            sources.source[head] = NONE;
            sources.lost.push(head as u32);
        }
    }

    /// Whether all of `instance`'s undecided positive atoms have sources below `level`.
    fn is_founded(&self, sources: &Sources, instance: u32, level: u64) -> bool {
        let is_founded = |atom: usize| {
            self.truths[atom] == Truth::True || sources.source[atom] != NONE && sources.level[atom] < level
        };
        self.waiting[instance as usize] != DEAD && self.program.positive_atoms(instance).all(is_founded)
    }

    fn find_source(&self, sources: &mut Sources, atom: usize, level: u64) -> Option<u32> {
        let start = sources.instances.starts[atom] as usize;
        for position in start + sources.skipped[atom] as usize..sources.instances.starts[atom + 1] as usize {
            let instance = sources.instances.items[position];
            if self.waiting[instance as usize] == DEAD {
                sources.instances.items.swap(position, start + sources.skipped[atom] as usize);
                sources.skipped[atom] += 1;
            } else if self.is_founded(sources, instance, level) {
                return Some(instance);
            }
        }
        None
    }

    /// The undecided heads of the instances in which `atom` is positive, with those instances.
    fn dependants(&self, atom: usize) -> impl Iterator<Item = (usize, u32)> {
        self.uses.of(2 * atom).filter(|(head, _)| self.truths[*head] == Truth::Undefined)
    }

    /// Makes false the atoms that have lost their sources for good. Returns whether there were any.
    fn refute_unfounded(&mut self) -> bool {
        let Some(mut sources) = self.sources.take() else { return false };
        let mut suspects = Vec::new();
        while let Some(atom) = sources.lost.pop().map(|atom| atom as usize) {
            if self.truths[atom] != Truth::Undefined {
                continue;
            }
            // A source from below the atom cannot rest on it, and spares all that rests on the atom.
            let level = sources.level[atom];
            if let Some(instance) = (level > 0).then(|| self.find_source(&mut sources, atom, level)).flatten() {
                sources.source[atom] = instance;
                continue;
            }
            suspects.push(atom);
            for (head, instance) in self.dependants(atom) {
                if sources.source[head] == instance {
                    sources.source[head] = NONE;
                    sources.lost.push(head as u32);
                }
            }
        }

        let mut founded = std::collections::VecDeque::new();
        for atom in &suspects {
            if let Some(instance) = self.find_source(&mut sources, *atom, u64::MAX) {
                founded.push_back((*atom, instance));
            }
        }
        while let Some((atom, instance)) = founded.pop_front() {
            if sources.source[atom] == NONE {
                sources.clock += 1;
                (sources.source[atom], sources.level[atom]) = (instance, sources.clock);
                let is_ready = |(head, instance): &(usize, u32)| {
                    sources.source[*head] == NONE && self.is_founded(&sources, *instance, u64::MAX)
                };
                founded.extend(self.dependants(atom).filter(is_ready));
            }
        }

        suspects.retain(|atom| sources.source[*atom] == NONE);
        self.sources = Some(sources);
        self.clock += 1;
        for atom in &suspects {
            self.truths[*atom] = Truth::False;
            self.ranks[*atom] = self.clock;
            self.decided.push(*atom as u32);
        }
        !suspects.is_empty()
    }
}
