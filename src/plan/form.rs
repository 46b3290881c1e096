//! Which components are evaluated, in what order and in what form.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::analysis::components::{components, merge_into_strata};
use crate::analysis::ir::{Role, Rule, Rules};
use crate::analysis::{Component, Linked};
use crate::base::Map;
use crate::rewrite::{Circumstances, Rewritten, normalise, optimise};

/// How a model is computed. Every strategy gives the same model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[non_exhaustive]
pub enum Strategy {
    /// The cheapest correct form for each component
    #[default]
    Auto,
    /// The general form everywhere: nested scopes that alternate on differences
    Nested,
    /// The baseline: the whole program, each K and U from nothing
    Naive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Aggregate,
    /// No recursion.
    SinglePass,
    /// Positive recursion only.
    Fixpoint,
    /// Recursion through negation, in rounds that follow the undecided atoms.
    Alternating,
    /// An alternation that ended by propagation over its ground residual program.
    Residual,
    Nested,
    Naive,
}

impl Form {
    pub fn name(self) -> &'static str {
        match self {
            Self::Aggregate => "aggregate",
            Self::SinglePass => "single pass",
            Self::Fixpoint => "fixpoint",
            Self::Alternating => "alternating",
            Self::Residual => "alternating, then residual",
            Self::Nested => "nested",
            Self::Naive => "naive",
        }
    }
}

/// A program ready to evaluate.
pub struct Schedule {
    /// The linked program's predicates and constants, and those of the rewrites, by number only. The components have the rules.
    pub rules: Arc<Rules>,
    pub components: Vec<(Component, Form)>,
    /// What the rewrites did.
    pub notes: Vec<String>,
}

impl Schedule {
    pub fn new(linked: &Linked, strategy: Strategy, run: &Circumstances<'_>) -> Self {
        let is_naive = strategy == Strategy::Naive;
        let Rewritten { mut rules, roots, notes } =
            if is_naive { normalise(linked, run) } else { optimise(linked, run) };
        let mut components = components(&rules, roots);
        if is_naive {
            components = merge_into_strata(&rules, components);
        }
        rules.rules = Vec::new();
        rules.named = Map::default();
        let form = |component: &Component| match strategy {
            _ if matches!(rules.predicates[component.predicates[0]].role, Role::Aggregate(_)) => Form::Aggregate,
            // The baseline has no way to drop a row when a better one comes.
            Strategy::Naive if component.keeps_best(&rules) => Form::Nested,
            Strategy::Naive => Form::Naive,
            Strategy::Nested => Form::Nested,
            Strategy::Auto if most_joins(component) >= run.tuning.wide_joins => Form::Nested,
            Strategy::Auto if component.has_inner_negation => Form::Alternating,
            Strategy::Auto if component.has_positive_loop => Form::Fixpoint,
            Strategy::Auto => Form::SinglePass,
        };
        let forms: Vec<Form> = components.iter().map(form).collect();
        Self { components: components.into_iter().zip(forms).collect(), rules: Arc::new(rules), notes }
    }
}

/// The most joins that one rule needs, if it is planned once from each of its recursive goals.
fn most_joins(component: &Component) -> usize {
    let joins = |rule: &Rule| rule.goals().filter(|goal| component.is_inner(goal)).count() * rule.goals().count();
    component.rules.iter().map(joins).max().unwrap_or(0)
}
