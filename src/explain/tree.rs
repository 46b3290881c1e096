//! An explanation as data. Nodes refer to each other by number, so no depth can overflow a stack.

use serde::Serialize;

use crate::base::Truth;

/// Why an atom is true, undefined or false. It displays as an indented tree.
#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    pub(super) atom: String,
    pub(super) truth: Truth,
    /// For an undefined atom, the literals that lead from it round the loop, or to an undefined fact.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) r#loop: Option<Loop>,
    /// The first is the atom itself.
    pub(super) nodes: Vec<Node>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Loop {
    /// The first atoms on the way to the loop, and how many there are.
    pub way: Vec<String>,
    pub way_length: usize,
    /// The loop's first atom and its first literals, and how many literals it has. Without any,
    /// the way ends at something that is undefined outright.
    pub cycle: Vec<String>,
    pub cycle_length: usize,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Node {
    pub atom: String,
    pub truth: Truth,
    pub cause: Cause,
    pub reasons: Vec<Reason>,
    /// Whether there are more reasons than are listed.
    pub has_more: bool,
    /// For the members of one unfounded set, the same number.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unfounded_set: Option<usize>,
    /// The node, reason and literal under which the tree shows this node's reasons.
    #[serde(skip)]
    pub home: Option<(usize, usize, usize)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Cause {
    /// A fact, true or undefined.
    Fact,
    /// One instance of a rule holds, or is undefined.
    Derived,
    /// No fact states it, and no rule's head matches it.
    Absent,
    /// Every instance fails.
    Refuted,
    /// Every instance fails, or needs another atom of the same set.
    Unfounded,
    /// An instance holds, but the table mode keeps a better value.
    Beaten,
    /// Beyond the depth that was asked for.
    Cut,
}

/// An instance of a rule or, where variables are left, all the instances that agree with it.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Reason {
    /// None of these is set for the match of an atom with `_`.
    pub file: Option<String>,
    pub line: Option<usize>,
    pub rule: Option<String>,
    pub bindings: std::collections::BTreeMap<String, String>,
    /// Every literal of a true or undefined instance, or the one that makes a false one fail.
    pub literals: Vec<Step>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Step {
    pub literal: String,
    pub truth: Truth,
    /// The node of the literal's atom, where that is explained.
    pub node: Option<usize>,
    pub negated: bool,
}

impl Explanation {
    /// The value of the atom.
    pub fn truth(&self) -> Truth {
        self.truth
    }

    /// The explanation as JSON, in the layout that `tertium why --format json` prints.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("plain data serialises")
    }
}
