//! The graphs of `tertium gen`. Any edge can be made alone, so parts need no shared state and no memory.

use clap::{Args, ValueEnum};

use crate::base::{Error, Result};

/// Twice this and one more still fit in 64 bits.
const LARGEST: u64 = (i64::MAX / 2) as u64;
const WIDE_IDS: u64 = 1 << 62;

#[derive(Args)]
pub struct Graph {
    /// The graph
    shape: Shape,
    /// The number of edges; for a tree, of inner nodes
    #[arg(long, value_parser = clap::value_parser!(u64).range(..=LARGEST))]
    n: u64,
    /// How far each edge of a chain reaches
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=LARGEST))]
    k: u64,
    /// The number of nodes of a random graph [default: n]
    #[arg(long, value_name = "M", value_parser = clap::value_parser!(u64).range(1..=LARGEST))]
    nodes: Option<u64>,
    /// The seed of a random graph, of shuffling and of wide ids
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// Rename the nodes at random, and write the edges in random order
    #[arg(long)]
    shuffle: bool,
    /// What the nodes are called
    #[arg(long, value_enum, default_value_t = Ids::Small)]
    ids: Ids,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Shape {
    /// (i, i+1) for i < n, and (n, 1)
    Cycle,
    /// (i, 2i) and (i, 2i+1) for i <= n
    Tree,
    /// (i, i+k) for i <= n
    Chain,
    /// n edges among M nodes, perhaps with repeats
    Random,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Ids {
    /// Integers from 1 on
    Small,
    /// Random integers of 62 bits
    Wide,
    /// `http://example.org/node/N`
    Iri,
}

/// SplitMix64 at any position.
fn random(seed: u64, position: u64) -> u64 {
    let mix = |word: u64| {
        let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        word ^ word >> 31
    };
    mix(mix(seed).wrapping_add(position.wrapping_mul(0x9e37_79b9_7f4a_7c15)))
}

/// Where a random permutation of `0..count` takes `number`: a Feistel network, applied until it lands in range.
fn permuted(seed: u64, mut number: u64, count: u64) -> u64 {
    let half = (u64::BITS - (count - 1).leading_zeros()).div_ceil(2);
    let mask = (1 << half) - 1;
    loop {
        for round in 0..4 {
            let (high, low) = (number >> half, number & mask);
            number = low << half | (high ^ random(seed, 4 * low + round)) & mask;
        }
        if number < count {
            return number;
        }
    }
}

impl Graph {
    pub fn check(&self) -> Result<()> {
        if self.ids == Ids::Wide && self.node_count() > WIDE_IDS {
            return Err(Error::usage("this graph has more nodes than there are wide ids"));
        }
        Ok(())
    }

    /// Parts are divided by these. In a tree each has two edges.
    pub fn positions(&self) -> u64 {
        self.n
    }

    fn node_count(&self) -> u64 {
        match self.shape {
            Shape::Cycle => self.n,
            Shape::Tree => 2 * self.n + 1,
            Shape::Chain => self.n + self.k,
            Shape::Random => self.nodes.unwrap_or(self.n),
        }
    }

    fn edge(&self, number: u64) -> [u64; 2] {
        let i = number + 1;
        let any_node = |position: u64| {
            1 + ((u128::from(random(self.seed, position)) * u128::from(self.node_count())) >> 64) as u64
        };
        match self.shape {
            Shape::Cycle => [i, if i == self.n { 1 } else { i + 1 }],
            Shape::Tree => [number / 2 + 1, number + 2],
            Shape::Chain => [i, i + self.k],
            Shape::Random => [any_node(2 * i), any_node(2 * i + 1)],
        }
    }

    fn name(&self, node: u64) -> u64 {
        match self.ids {
            Ids::Wide => permuted(!self.seed, node - 1, WIDE_IDS),
            _ if self.shuffle => 1 + permuted(!self.seed, node - 1, self.node_count()),
            _ => node,
        }
    }

    /// Appends the lines at `position`, which counts from 0.
    pub fn spell(&self, position: u64, text: &mut Vec<u8>) {
        let edges = if self.shape == Shape::Tree { 2 } else { 1 };
        for number in edges * position..edges * (position + 1) {
            let number = if self.shuffle { permuted(self.seed, number, edges * self.n) } else { number };
            for (node, end) in self.edge(number).into_iter().zip(*b",\n") {
                if self.ids == Ids::Iri {
                    text.extend_from_slice(b"http://example.org/node/");
                }
                text.extend_from_slice(itoa::Buffer::new().format(self.name(node)).as_bytes());
                text.push(end);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_permutation_takes_each_number_once() {
        for count in [1, 2, 3, 64, 65, 1000] {
            let mut images: Vec<u64> = (0..count).map(|number| permuted(7, number, count)).collect();
            assert!(count < 64 || !images.is_sorted());
            images.sort_unstable();
            assert!(images.into_iter().eq(0..count));
        }
    }
}
