//! Rules after checking: every argument is a variable or a constant, and every variable is bound.
//!
//! Wildcards under negation, aggregates and `undefined` have become predicates of their own, so
//! later stages know only atoms and comparisons.

use std::sync::Arc;

pub use super::expression::{Comparison, Expression, Operator, Structure, Term, Variable, variables_of};
use crate::base::spelling::spell_atom;
use crate::base::{Datum, Diagnostic, Map, Notation, Signature, Source, Span};
use crate::syntax::ast::{Comparator, Function};

pub type PredicateId = usize;

/// An atom. One without arguments has the single argument [`Rules::UNIT`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    pub predicate: PredicateId,
    pub arguments: Vec<Term>,
}

/// Which of a predicate's atoms a goal sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Visibility {
    /// Each with its own truth value.
    Plain,
    True,
    Undefined,
    /// The true and the undefined, as if all were true.
    Possible,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Goal {
    pub pattern: Pattern,
    pub negated: bool,
    pub visibility: Visibility,
    /// Whether a rewrite added it to spare work. It may then have values that the rule as written never meets.
    pub is_guard: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Literal {
    Goal(Goal),
    Comparison(Box<Comparison>),
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub head: Pattern,
    pub body: Vec<Literal>,
    /// The written rule that this comes from, if any.
    pub origin: Option<Arc<Origin>>,
}

#[derive(Debug)]
pub struct Origin {
    pub number: usize,
    pub source: Arc<Source>,
    pub span: Span,
    /// The names of the first variables. Later ones were made up.
    pub variables: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Predicate {
    /// The name in messages: its own, or that of the predicate that it serves.
    pub signature: Signature,
    pub width: usize,
    pub role: Role,
    pub best: Option<Best>,
}

/// Of the rows that agree on all other columns, only the one with the least or the greatest value here is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Best {
    pub column: usize,
    pub function: Function,
}

/// Must have no true atom.
#[derive(Debug)]
pub enum Constraint {
    /// With the name of each column's variable.
    Written(Arc<Origin>, Vec<String>),
    /// The atoms of this predicate that are true together with their classical negations.
    Contradiction(PredicateId),
}

#[derive(Clone, Debug)]
pub enum Role {
    Named,
    /// The loaded facts of a predicate that also has rules, or its undefined facts.
    Facts,
    /// `p(X,_)` under negation: the marked arguments of the atoms `of` a predicate.
    Exists {
        of: PredicateId,
        kept: Vec<bool>,
        visibility: Visibility,
    },
    /// An aggregate's values, computed from its elements.
    Aggregate(Arc<Aggregate>),
    /// A part of a body, whose text is its name, with the name of each column's variable.
    Part(Vec<String>),
    Constraint(Arc<Constraint>),
    /// Any other intermediate result.
    Helper,
}

/// Reduces rows `group, tuple, length, witness, arguments` to rows `group, failed, value`.
///
/// Witness 0 marks a true tuple. Any other stands for one of `witnesses`, whose atom with those
/// arguments is undefined and leaves the tuple open. `failed` is 1 where a sum has no value.
#[derive(Debug)]
pub struct Aggregate {
    pub function: Function,
    pub elements: PredicateId,
    pub group_width: usize,
    pub tuple_width: usize,
    pub witnesses: Vec<PredicateId>,
    pub sweep: Option<Sweep>,
    pub origin: Arc<Origin>,
    pub span: Span,
}

/// An aggregate over the tuples whose value at `position` compares so with a limit, for many limits at once.
///
/// Each limit is an element of length 0 with it at that position. The results are `group, limit, failed, value`.
#[derive(Clone, Copy, Debug)]
pub struct Sweep {
    pub position: usize,
    pub op: Comparator,
}

impl Aggregate {
    pub fn result_width(&self) -> usize {
        self.group_width + usize::from(self.sweep.is_some()) + 2
    }
}

/// A program's predicates, rules and constants.
#[derive(Clone, Debug)]
pub struct Rules {
    pub predicates: Vec<Predicate>,
    pub rules: Vec<Rule>,
    pub constants: Vec<Datum>,
    pub named: Map<Signature, PredicateId>,
    pub notation: Notation,
    constant_ids: Map<Datum, usize>,
}

impl Rules {
    /// The constant 0.
    pub const UNIT: Term = Term::Constant(0);
    /// Has one true atom. Rules without a positive goal start from it.
    pub const TRUE: PredicateId = 0;
    /// Has one undefined atom.
    pub const UNDEFINED: PredicateId = 1;

    pub fn new() -> Self {
        let mut rules = Self {
            predicates: Vec::new(),
            rules: Vec::new(),
            constants: Vec::new(),
            named: Map::default(),
            notation: Notation::Native,
            constant_ids: Map::default(),
        };
        rules.constant(Datum::Integer(0));
        rules.add_predicate(Signature::new("true", 0), 1, Role::Helper);
        rules.add_predicate(Signature::new("undefined", 0), 1, Role::Helper);
        rules
    }

    pub fn constant(&mut self, value: Datum) -> Term {
        Term::Constant(*self.constant_ids.entry(value).or_insert_with_key(|value| {
            self.constants.push(value.canonical());
            self.constants.len() - 1
        }))
    }

    pub fn add_predicate(&mut self, signature: Signature, arity: usize, role: Role) -> PredicateId {
        self.predicates.push(Predicate { signature, width: arity.max(1), role, best: None });
        self.predicates.len() - 1
    }

    /// A new predicate that serves `served`, and is named after it in messages.
    pub fn add_helper(&mut self, served: PredicateId, arity: usize, role: Role) -> PredicateId {
        self.add_predicate(self.predicates[served].signature.clone(), arity, role)
    }

    pub fn predicate(&mut self, signature: &Signature) -> PredicateId {
        self.named.get(signature).copied().unwrap_or_else(|| {
            let id = self.add_predicate(signature.clone(), signature.arity, Role::Named);
            self.named.insert(signature.clone(), id);
            id
        })
    }

    pub fn constraints(&self) -> impl Iterator<Item = PredicateId> {
        (0..self.predicates.len()).filter(|predicate| matches!(self.predicates[*predicate].role, Role::Constraint(_)))
    }

    /// A predicate that was made up has its number after the name of the one that it serves.
    pub fn helper_name(&self, predicate: PredicateId) -> String {
        format!("{}_{predicate}", self.predicates[predicate].signature.name)
    }

    /// Like [`Rules::spell`], but tells a helper from the predicate that it serves.
    pub fn spell_in_plan(&self, predicate: PredicateId, columns: &[String]) -> String {
        match self.predicates[predicate].role {
            Role::Named | Role::Exists { .. } | Role::Part(_) => self.spell(predicate, columns),
            _ if predicate <= Self::UNDEFINED => self.spell(predicate, columns),
            _ => spell_atom(&self.helper_name(predicate), columns),
        }
    }

    /// The atom as users would write it, given the spelling of each column.
    pub fn spell(&self, predicate: PredicateId, columns: &[String]) -> String {
        let Predicate { signature, role, .. } = &self.predicates[predicate];
        match role {
            Role::Exists { kept, visibility, .. } => {
                let mut columns = columns.iter().map(String::as_str);
                let arguments = kept.iter().map(|kept| kept.then(|| columns.next()).flatten().unwrap_or("_"));
                format!("{}{}", visibility.prefix(), self.notation.atom(&signature.name, arguments))
            }
            Role::Part(variables) if variables.is_empty() => signature.name.clone(),
            Role::Part(variables) => format!("{} with {}", signature.name, spell_bindings(variables, columns)),
            _ => self.notation.atom(&signature.name, columns.iter().take(signature.arity)),
        }
    }
}

/// `X = 1, Y = 2`.
pub fn spell_bindings(variables: &[String], values: &[String]) -> String {
    let named = variables.iter().zip(values).filter(|(variable, _)| !variable.starts_with(['_', '#']));
    named.map(|(variable, value)| format!("{variable} = {value}")).collect::<Vec<String>>().join(", ")
}

impl Visibility {
    pub fn prefix(self) -> &'static str {
        match self {
            Self::Plain | Self::Possible => "",
            Self::True => "#true ",
            Self::Undefined => "#undefined ",
        }
    }
}

impl Origin {
    pub fn place(&self, diagnostic: Diagnostic) -> Diagnostic {
        self.source.place(self.span, diagnostic)
    }

    pub fn variable_name(&self, variable: Variable) -> &str {
        self.variables.get(variable).map_or("_", String::as_str)
    }
}

impl Pattern {
    pub fn new(predicate: PredicateId, mut arguments: Vec<Term>) -> Self {
        if arguments.is_empty() {
            arguments.push(Rules::UNIT);
        }
        Self { predicate, arguments }
    }

    /// `predicate` with the variables 0, 1 and so on as its arguments.
    pub fn most_general(predicate: PredicateId, width: usize) -> Self {
        Self::new(predicate, (0..width).map(Term::Variable).collect())
    }

    pub fn literal(self, negated: bool, visibility: Visibility) -> Literal {
        Literal::Goal(Goal { pattern: self, negated, visibility, is_guard: false })
    }

    pub fn positive(self) -> Literal {
        self.literal(false, Visibility::Plain)
    }

    pub fn negative(self) -> Literal {
        self.literal(true, Visibility::Plain)
    }

    /// A positive goal that sees these atoms.
    pub fn seeing(self, visibility: Visibility) -> Literal {
        self.literal(false, visibility)
    }

    pub fn guard(self) -> Literal {
        Literal::Goal(Goal { pattern: self, negated: false, visibility: Visibility::Plain, is_guard: true })
    }
}

impl From<Comparison> for Literal {
    fn from(comparison: Comparison) -> Self {
        Self::Comparison(Box::new(comparison))
    }
}

impl Literal {
    pub fn goal(&self) -> Option<&Goal> {
        match self {
            Self::Goal(goal) => Some(goal),
            Self::Comparison(_) => None,
        }
    }

    pub fn comparison(&self) -> Option<&Comparison> {
        match self {
            Self::Goal(_) => None,
            Self::Comparison(comparison) => Some(comparison),
        }
    }

    pub fn variables(&self) -> Vec<Variable> {
        match self {
            Self::Goal(goal) => variables_of(&goal.pattern.arguments).collect(),
            Self::Comparison(comparison) => comparison.variables(),
        }
    }

    pub fn substitute(&mut self, change: &mut impl FnMut(Term) -> Term) {
        match self {
            Self::Goal(goal) => goal.pattern.arguments.iter_mut().for_each(|term| *term = change(*term)),
            Self::Comparison(comparison) => {
                (comparison.left, comparison.right) = (comparison.left.map(change), comparison.right.map(change));
            }
        }
    }
}

impl Rule {
    /// No variable of the rule, or of the one that it comes from, has this number or a higher one.
    pub fn unused_variable(&self) -> Variable {
        let used = self.body.iter().flat_map(Literal::variables).chain(variables_of(&self.head.arguments));
        let written = self.origin.as_ref().map_or(0, |origin| origin.variables.len());
        used.map(|variable| variable + 1).fold(written, usize::max)
    }

    pub fn goals(&self) -> impl Iterator<Item = &Goal> {
        self.body.iter().filter_map(Literal::goal)
    }

    pub fn positive_goals(&self) -> impl Iterator<Item = &Goal> {
        self.goals().filter(|goal| !goal.negated)
    }

    pub fn comparisons(&self) -> impl Iterator<Item = &Comparison> {
        self.body.iter().filter_map(Literal::comparison)
    }

    /// Whether no one goal has all the variables that matter, so that the rule can do far more work than it reads.
    pub fn may_multiply(&self) -> bool {
        let positive = self.positive_goals();
        let goals: Vec<Vec<Variable>> = positive.map(|goal| variables_of(&goal.pattern.arguments).collect()).collect();
        let uses: Vec<Variable> =
            self.body.iter().flat_map(Literal::variables).chain(variables_of(&self.head.arguments)).collect();
        let matters = |variable: &&Variable| uses.iter().filter(|used| used == variable).count() > 1;
        let joined: Vec<&Variable> = goals.iter().flatten().filter(matters).collect();
        !joined.is_empty() && !goals.iter().any(|goal| joined.iter().all(|variable| goal.contains(variable)))
    }
}

impl Best {
    /// How a better value compares with a worse.
    pub fn order(self) -> std::cmp::Ordering {
        if self.function == Function::Min { std::cmp::Ordering::Less } else { std::cmp::Ordering::Greater }
    }
}
