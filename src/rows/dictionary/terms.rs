//! Compound terms in the dictionary.
//!
//! A term is stored as the cells of its name and arguments, so equal parts are shared and a level is
//! built or taken apart in constant time. Only to be ordered or printed is it written out.

use super::Dictionary;
use crate::base::compound::{self, Token, Tokens};
use crate::base::value::ValueRef;
use crate::base::{Error, MAX_TERM_DEPTH, Map, Number};
use crate::rows::{Cell, Entries, Node, Staged, cell};

/// Shared parts can make a term exponentially longer than what is stored.
const MAX_WRITTEN_BYTES: usize = 256 << 20;

/// Stored entries, by their cells.
#[derive(Default)]
pub struct Stored {
    positions: Map<Cell, usize>,
    entries: Entries,
}

impl Stored {
    pub fn of(dictionary: &Dictionary, cells: impl Iterator<Item = Cell>) -> Self {
        let mut stored = Self::default();
        stored.load(dictionary, cells);
        stored
    }

    fn load(&mut self, dictionary: &Dictionary, cells: impl Iterator<Item = Cell>) {
        let mut missing = Vec::new();
        for cell in cells.filter(|cell| !cell::is_inline(*cell)) {
            self.positions.entry(cell).or_insert_with(|| {
                missing.push(cell);
                self.entries.len() + missing.len() - 1
            });
        }
        if !missing.is_empty() {
            self.entries.append(&dictionary.resolve_stored(&missing));
        }
    }

    /// Loads the parts of all the terms here, a level at a time.
    fn load_parts(&mut self, dictionary: &Dictionary) {
        let mut done = 0;
        while done < self.entries.len() {
            let level = std::mem::replace(&mut done, self.entries.len())..done;
            let parts: Vec<Cell> = level.filter_map(|index| self.entries.node(index)).flat_map(Node::cells).collect();
            self.load(dictionary, parts.into_iter());
        }
    }

    pub fn node(&self, cell: Cell) -> Option<Node<'_>> {
        self.entries.node(*self.positions.get(&cell)?)
    }

    fn atomic(&self, cell: Cell) -> ValueRef<'_> {
        let inline = cell::to_integer(cell).map(|integer| ValueRef::Number(Number::Integer(integer)));
        inline.unwrap_or_else(|| self.entries.get(self.positions[&cell]))
    }

    /// False if the term is too long.
    fn write_out(&self, term: Cell, out: &mut Vec<u8>) -> bool {
        let mut due = vec![term];
        while let Some(cell) = due.pop().filter(|_| out.len() <= MAX_WRITTEN_BYTES) {
            let Some(mut cells) = self.node(cell).map(Node::cells) else {
                compound::push_value(self.atomic(cell), out);
                continue;
            };
            let Some(ValueRef::Text(name)) = cells.next().map(|name| self.atomic(name)) else {
                unreachable!("a name is a text")
            };
            compound::push_functor(name, cells.len(), out);
            due.extend(cells.rev());
        }
        out.len() <= MAX_WRITTEN_BYTES
    }
}

/// Values taken apart, so that all their terms of one depth can be interned together.
#[derive(Default)]
struct Parts {
    /// A cell for each part. That of a compound term is filled in last.
    atomic: Staged,
    /// By depth, each term's part number, and those of its name and arguments.
    levels: Vec<Vec<(usize, Vec<usize>)>>,
}

impl Parts {
    fn push(&mut self, value: ValueRef<'_>) -> usize {
        self.atomic.push(value);
        self.atomic.cells.len() - 1
    }

    /// Returns the number of the part that is all of `value`.
    fn add(&mut self, value: ValueRef<'_>) -> usize {
        let ValueRef::Compound(bytes) = value else { return self.push(value) };
        // Read backwards, arguments come before their name. Each is here with its depth.
        let mut done: Vec<(usize, usize)> = Vec::new();
        for token in Tokens(bytes).collect::<Vec<Token<'_>>>().into_iter().rev() {
            let part = match token {
                Token::Atomic(value) => (self.push(value), 0),
                Token::Functor(name, arity) => {
                    let arguments = done.split_off(done.len() - arity);
                    let below = arguments.iter().map(|(_, depth)| *depth).max().unwrap_or(0);
                    let mut members = vec![self.push(ValueRef::Text(name))];
                    members.extend(arguments.iter().rev().map(|(number, _)| *number));
                    let number = self.push(ValueRef::Number(Number::Integer(0)));
                    self.levels.resize_with(self.levels.len().max(below + 1), Vec::new);
                    self.levels[below].push((number, members));
                    (number, below + 1)
                }
            };
            done.push(part);
        }
        done[0].0
    }
}

impl Dictionary {
    /// The cells of `entries`, none of which may fit inline.
    pub fn intern(&self, entries: &Entries) -> Vec<Cell> {
        if !entries.has_compounds() {
            return self.intern_stored(entries);
        }
        let mut parts = Parts::default();
        let wholes: Vec<usize> = (0..entries.len()).map(|index| parts.add(entries.get(index))).collect();
        let mut cells = parts.atomic.into_cells(self);
        for (depth, level) in (1..).zip(parts.levels) {
            let mut nodes = Entries::default();
            for (_, members) in &level {
                self.push_node(&mut nodes, depth, &members.iter().map(|member| cells[*member]).collect::<Vec<Cell>>());
            }
            for ((number, _), cell) in level.iter().zip(self.intern_stored(&nodes)) {
                cells[*number] = cell;
            }
        }
        wholes.into_iter().map(|whole| cells[whole]).collect()
    }

    /// The term of each `width` of `cells`, which are a name and its arguments.
    pub fn build(&self, cells: &[Cell], width: usize) -> Vec<Cell> {
        let stored = Stored::of(self, cells.iter().copied());
        let mut nodes = Entries::default();
        for members in cells.chunks_exact(width) {
            let below = members.iter().filter_map(|cell| stored.node(*cell)).map(Node::depth).max();
            self.push_node(&mut nodes, below.unwrap_or(0) + 1, members);
        }
        self.intern_stored(&nodes)
    }

    fn push_node(&self, nodes: &mut Entries, depth: Cell, cells: &[Cell]) {
        if depth as usize > MAX_TERM_DEPTH as usize {
            let problem = "a term is deeper than the limit of a million; does a rule build terms without end?";
            self.store.control.abort(Error::input(problem));
        }
        nodes.push_node(depth, cells);
    }

    /// The values of `cells`, none of which may be inline, in the same order.
    pub fn resolve(&self, cells: &[Cell]) -> Entries {
        let shallow = self.resolve_stored(cells);
        if !shallow.has_compounds() {
            return shallow;
        }
        let mut stored = Stored { positions: cells.iter().copied().zip(0..).collect(), entries: shallow };
        stored.load_parts(self);
        let mut values = Entries::default();
        let mut written = Vec::new();
        for cell in cells {
            self.store.control.check();
            written.clear();
            if !stored.write_out(*cell, &mut written) {
                self.store
                    .control
                    .abort(Error::input("a term is too large to print or to order: the limit is 256 MiB"));
            }
            values.push(Tokens(&written).take_value());
        }
        values
    }
}
