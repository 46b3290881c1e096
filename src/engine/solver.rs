//! The well-founded model of a ground program, by counters and unfounded sets.
//!
//! An instance counts its literals that are not yet true, and an atom its instances that are not
//! yet false. That alone misses atoms that only support each other. So each undecided atom also
//! keeps a *source*: a live instance whose positive atoms got their own sources earlier. When a
//! source dies, only the atoms that rested on it look for new ones, and those that find none are
//! an unfounded set.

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
        let uses = Lists::new(
            2 * self.atoms,
            instances
                .clone()
                .flat_map(|instance| self.literals(instance).iter().map(move |literal| (*literal, instance))),
        );
        let uses = Uses::new(uses, &self.heads);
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

/// A list of numbers for each key, in one buffer.
struct Lists {
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl Lists {
    fn new(keys: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut starts = vec![0u32; keys + 1];
        for (key, _) in pairs.clone() {
            starts[key as usize] += 1;
        }
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let mut items = vec![0; total as usize];
        pairs.for_each(|(key, item)| {
            starts[key as usize] -= 1;
            items[starts[key as usize] as usize] = item;
        });
        Self { starts, items }
    }

    fn get(&self, key: usize) -> &[u32] {
        &self.items[self.starts[key] as usize..self.starts[key + 1] as usize]
    }
}

/// The instances that have each literal.
struct Uses<'a> {
    lists: Lists,
    heads: &'a [u32],
    /// A copy of the first, so that a step along a chain of atoms waits for memory once and not three times.
    firsts: Vec<First>,
}

#[derive(Clone, Copy)]
struct First {
    instance: u32,
    head: u32,
    uses: u32,
}

impl<'a> Uses<'a> {
    fn new(lists: Lists, heads: &'a [u32]) -> Self {
        let first = |literal: usize| match *lists.get(literal) {
            [] => First { instance: NONE, head: NONE, uses: 0 },
            [instance, ref others @ ..] => {
                First { instance, head: heads[instance as usize], uses: 1 + others.len() as u32 }
            }
        };
        Self { firsts: (0..lists.starts.len() - 1).map(first).collect(), lists, heads }
    }

    /// Each instance, after its head.
    #[inline(always)]
    fn of(&self, literal: usize) -> impl Iterator<Item = (usize, u32)> {
        let First { instance, head, uses } = self.firsts[literal];
        let others = if uses > 1 { &self.lists.get(literal)[1..] } else { &[] };
        let with_head = |instance: &u32| (self.heads[*instance as usize] as usize, *instance);
        (uses > 0).then_some((head as usize, instance)).into_iter().chain(others.iter().map(with_head))
    }
}

/// An instance's `waiting` once one of its literals is false.
const DEAD: u32 = u32::MAX;

struct Solver<'a> {
    program: &'a GroundProgram,
    uses: &'a Uses<'a>,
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
    instances: Lists,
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
        let instances = Lists::new(atoms, program.heads.iter().copied().zip(0..));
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
