//! The warnings and notes of a run, in a form that processes can exchange.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Diagnostic;

/// What is warned about only once.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Topic {
    Arithmetic { rule: usize },
    MixedOrder { rule: usize },
    Division { rule: usize, span: (usize, usize) },
    Column { file: usize, column: usize },
    Checkpoint,
}

/// What an instance of `/` did. Only both together call for a warning, and different workers may see them.
pub enum Division {
    Truncated(Diagnostic),
    KeptFraction,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Findings {
    warnings: Vec<(Option<Topic>, Diagnostic)>,
    truncating: BTreeMap<Topic, Diagnostic>,
    keeping_fractions: BTreeSet<Topic>,
}

impl Findings {
    pub fn add(&mut self, topic: Option<Topic>, warning: Diagnostic) {
        let is_known = |(other, known): &(Option<Topic>, Diagnostic)| match topic {
            Some(_) => *other == topic,
            None => *known == warning,
        };
        if !self.warnings.iter().any(is_known) {
            self.warnings.push((topic, warning));
        }
    }

    pub fn observe(&mut self, division: Topic, outcome: Division) {
        match outcome {
            Division::Truncated(warning) => drop(self.truncating.entry(division).or_insert(warning)),
            Division::KeptFraction => drop(self.keeping_fractions.insert(division)),
        }
        if let Some(warning) = self.truncating.get(&division).filter(|_| self.keeping_fractions.contains(&division)) {
            self.add(Some(division), warning.clone());
        }
    }

    pub fn merge(&mut self, other: Self) {
        for (topic, warning) in other.warnings {
            self.add(topic, warning);
        }
        for (division, warning) in other.truncating {
            self.observe(division, Division::Truncated(warning));
        }
        for division in other.keeping_fractions {
            self.observe(division, Division::KeptFraction);
        }
    }

    /// Those that a resumed run repeats.
    pub fn lasting(mut self) -> Self {
        self.warnings.retain(|(topic, _)| *topic != Some(Topic::Checkpoint));
        self
    }

    pub fn warnings(&self) -> impl Iterator<Item = &Diagnostic> {
        self.warnings.iter().map(|(_, warning)| warning)
    }
}
