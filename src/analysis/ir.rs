//! Rules after checking: every argument is a variable or a constant, and every variable is bound.
//!
//! Wildcards under negation, aggregates and `undefined` have become predicates of their own, so
//! later stages know only atoms and comparisons.

use std::sync::Arc;

use crate::base::arithmetic::{BinaryOp, UnaryOp};
use crate::base::value::spell_atom;
use crate::base::{Diagnostic, Map, Signature, Source, Span, Value};
use crate::syntax::ast::{Comparator, Function};

pub type PredicateId = usize;
pub type Variable = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Term {
    Variable(Variable),
    /// A position in [`Rules::constants`].
    Constant(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expression<Leaf = Term> {
    Leaf(Leaf),
    Unary(UnaryOp, Box<Self>),
    Binary(Operator, Box<Self>, Box<Self>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Operator {
    pub op: BinaryOp,
    /// Whether an operand is written as a decimal.
    pub is_decimal: bool,
    /// Where the operation stands in its rule's source.
    pub span: Span,
}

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
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Comparison {
    pub op: Comparator,
    pub left: Expression,
    pub right: Expression,
    /// Whether a lone variable on one side may take the value of the other.
    pub binds: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Literal {
    Goal(Goal),
    Comparison(Comparison),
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
    pub origin: Arc<Origin>,
    pub span: Span,
}

/// A program's predicates, rules and constants.
#[derive(Clone, Debug)]
pub struct Rules {
    pub predicates: Vec<Predicate>,
    pub rules: Vec<Rule>,
    pub constants: Vec<Value>,
    pub named: Map<Signature, PredicateId>,
    constant_ids: Map<Value, usize>,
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
            constant_ids: Map::default(),
        };
        rules.constant(Value::Integer(0));
        rules.add_predicate(Signature::new("true", 0), 1, Role::Helper);
        rules.add_predicate(Signature::new("undefined", 0), 1, Role::Helper);
        rules
    }

    pub fn constant(&mut self, value: Value) -> Term {
        Term::Constant(*self.constant_ids.entry(value).or_insert_with_key(|value| {
            self.constants.push(value.canonical());
            self.constants.len() - 1
        }))
    }

    pub fn add_predicate(&mut self, signature: Signature, arity: usize, role: Role) -> PredicateId {
        self.predicates.push(Predicate { signature, width: arity.max(1), role });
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

    /// A predicate that was made up has its number after the name of the one that it serves.
    pub fn helper_name(&self, predicate: PredicateId) -> String {
        format!("{}_{predicate}", self.predicates[predicate].signature.name)
    }

    /// Like [`Rules::spell`], but tells a helper from the predicate that it serves.
    pub fn spell_in_plan(&self, predicate: PredicateId, columns: &[String]) -> String {
        match self.predicates[predicate].role {
            Role::Named | Role::Exists { .. } => self.spell(predicate, columns),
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
                format!("{}{}", visibility.prefix(), spell_atom(&signature.name, arguments))
            }
            _ => spell_atom(&signature.name, columns.iter().take(signature.arity)),
        }
    }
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

impl Term {
    pub fn variable(self) -> Option<Variable> {
        match self {
            Self::Variable(variable) => Some(variable),
            Self::Constant(_) => None,
        }
    }
}

pub fn variables_of(terms: &[Term]) -> impl Iterator<Item = Variable> + Clone {
    terms.iter().filter_map(|term| term.variable())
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

    pub fn positive(self) -> Literal {
        Literal::Goal(Goal { pattern: self, negated: false, visibility: Visibility::Plain })
    }
}

impl<Leaf: Copy> Expression<Leaf> {
    pub fn leaf(&self) -> Option<Leaf> {
        match self {
            Self::Leaf(leaf) => Some(*leaf),
            _ => None,
        }
    }

    pub fn leaves(&self) -> Vec<Leaf> {
        match self {
            Self::Leaf(leaf) => vec![*leaf],
            Self::Unary(_, operand) => operand.leaves(),
            Self::Binary(_, left, right) => [left.leaves(), right.leaves()].concat(),
        }
    }

    pub fn map<New>(&self, change: &mut impl FnMut(Leaf) -> New) -> Expression<New> {
        match self {
            Self::Leaf(leaf) => Expression::Leaf(change(*leaf)),
            Self::Unary(op, operand) => Expression::Unary(*op, Box::new(operand.map(change))),
            Self::Binary(op, left, right) => {
                Expression::Binary(*op, Box::new(left.map(change)), Box::new(right.map(change)))
            }
        }
    }

    pub fn spell(&self, leaf: &impl Fn(Leaf) -> String) -> String {
        let operand = |operand: &Self| match operand {
            Self::Binary(..) => format!("({})", operand.spell(leaf)),
            _ => operand.spell(leaf),
        };
        match self {
            Self::Leaf(inner) => leaf(*inner),
            Self::Unary(op, inner) => format!("{}({})", op.symbol(), inner.spell(leaf)),
            // The operands' values no longer show that this does not truncate.
            Self::Binary(Operator { op: BinaryOp::Divide, is_decimal: true, .. }, left, right) => {
                format!("{} / @float({})", operand(left), right.spell(leaf))
            }
            Self::Binary(Operator { op, .. }, left, right) => {
                format!("{} {} {}", operand(left), op.symbol(), operand(right))
            }
        }
    }
}

impl Expression {
    pub fn variables(&self) -> Vec<Variable> {
        variables_of(&self.leaves()).collect()
    }
}

impl Comparison {
    pub fn equation(term: Term, value: Expression) -> Self {
        Self { op: Comparator::Equal, left: Expression::Leaf(term), right: value, binds: true }
    }

    pub fn variables(&self) -> Vec<Variable> {
        [self.left.variables(), self.right.variables()].concat()
    }

    pub fn is_type_test(&self) -> bool {
        matches!(self.left, Expression::Unary(UnaryOp::Is(_), _))
    }

    pub fn has_arithmetic(&self) -> bool {
        self.left.leaf().is_none() || self.right.leaf().is_none()
    }

    /// The unbound variable that this can bind, and its value.
    pub fn assignment(&self, is_bound: impl Fn(Variable) -> bool) -> Option<(Variable, &Expression)> {
        [(&self.left, &self.right), (&self.right, &self.left)].into_iter().find_map(|(target, value)| {
            let variable = target.leaf()?.variable().filter(|variable| self.binds && !is_bound(*variable))?;
            value.variables().into_iter().all(&is_bound).then_some((variable, value))
        })
    }

    pub fn spell(&self, term: &impl Fn(Term) -> String) -> String {
        if self.is_type_test() {
            return format!("{}{}", if self.op == Comparator::Equal { "not " } else { "" }, self.left.spell(term));
        }
        format!("{} {} {}", self.left.spell(term), self.op.symbol(), self.right.spell(term))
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

    pub fn comparisons(&self) -> impl Iterator<Item = &Comparison> {
        self.body.iter().filter_map(Literal::comparison)
    }
}
