//! Statements as they are written.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use super::layout::Layout;
use crate::base::arithmetic::{BinaryOp, UnaryOp};
use crate::base::functions::Builtin;
use crate::base::{Datum, Signature, Source, Span, Truth};

/// The head of a constraint. No name that starts with `#` can be written without quotes.
pub const CONSTRAINT: &str = "#constraint";
/// Starts the name of a predicate that is shown without it.
pub const SHOWN: &str = "#show ";

#[derive(Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub source: Arc<Source>,
    pub span: Span,
}

#[derive(Debug)]
pub enum StatementKind {
    Rule {
        head: Atom,
        body: Vec<Literal>,
    },
    /// A stretch of facts whose arguments are plain values, and what it has facts of. A program may
    /// have millions, so they are parsed again from the text when they are loaded.
    Facts(BTreeSet<(Signature, Truth)>),
    /// The predicates of `:- table` or `:- dynamic`.
    Declare(Vec<Signature>),
    /// Predicates that are meant to have no facts unless some are given.
    Defined(Vec<Signature>),
    /// A table mode, for the argument at this position.
    Best(Signature, usize, Function),
    Show(Vec<Signature>),
    Const {
        name: String,
        value: Term,
    },
    Include(String),
    Input(InputDeclaration),
}

#[derive(Clone, Debug)]
pub struct Atom {
    pub name: String,
    pub arguments: Vec<Term>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Term {
    pub kind: TermKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum TermKind {
    Value(Datum),
    /// An unquoted text, which `#const` may define.
    Name(String),
    Variable(String),
    Apply(Former, Vec<Term>),
}

/// What a term makes of its operands.
#[derive(Clone, Debug, PartialEq)]
pub enum Former {
    Unary(UnaryOp),
    Binary(BinaryOp),
    Call(Builtin),
    /// The right side of `is`.
    Is,
    Interval,
    Compound(String),
    /// The last operand is the rest of the list. A long list is one term, so that nothing recurses along it.
    List,
    /// Alternatives. The parser writes them out.
    Pool,
}

#[derive(Clone, Debug)]
pub enum Literal {
    /// `test` is the value that `#true` or `#undefined` asks for.
    Atom {
        atom: Atom,
        negated: bool,
        test: Option<Truth>,
    },
    Constant(Truth),
    /// `binds` marks `=` and `is`, which may give a variable its value.
    Comparison {
        op: Comparator,
        left: Term,
        right: Term,
        binds: bool,
    },
    Aggregate(Aggregate),
    Or(Vec<Vec<Literal>>),
    /// No values of the variables that stand only here make these hold.
    Not(Vec<Literal>, Span),
    /// The literal holds wherever the condition does.
    Conditional(Box<Literal>, Vec<Literal>, Span),
}

#[derive(Clone, Debug)]
pub struct Aggregate {
    pub function: Function,
    pub elements: Vec<Element>,
    /// Comparisons with the aggregate on their left.
    pub guards: Vec<(Comparator, Term)>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Element {
    pub tuple: Vec<Term>,
    pub body: Vec<Literal>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Count,
    Sum,
    Min,
    Max,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparator {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// `#input rating(source, score: number) from "ratings.csv".`
#[derive(Clone, Debug)]
pub struct InputDeclaration {
    pub predicate: String,
    pub columns: Vec<Column>,
    /// A path or glob, and the directory that it is relative to.
    pub from: Option<(PathBuf, String)>,
    /// For Soufflé's `.input`.
    pub layout: Option<Layout>,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub selector: Selector,
    pub kind: ColumnKind,
}

#[derive(Clone, Debug)]
pub enum Selector {
    Name(String),
    /// Counted from 0.
    Position(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnKind {
    Any,
    Number,
    Text,
    /// A text that is read as a program would read it.
    Term,
}

impl Atom {
    pub fn signature(&self) -> Signature {
        Signature::new(&self.name, self.arguments.len())
    }

    pub fn is_ground(&self) -> bool {
        self.arguments.iter().all(Term::is_ground)
    }

    pub fn positive(self) -> Literal {
        Literal::Atom { atom: self, negated: false, test: None }
    }
}

/// The value that the rule gives its head, if it is a fact. Intervals may be a fact's arguments, but no part of them.
pub fn stated_truth(head: &Atom, body: &[Literal]) -> Option<Truth> {
    let is_stated = |term: &Term| term.is_ground() && !term.operands().iter().any(Term::has_interval);
    match body {
        _ if head.name == CONSTRAINT || !head.arguments.iter().all(is_stated) => None,
        [] => Some(Truth::True),
        [Literal::Constant(Truth::Undefined)] => Some(Truth::Undefined),
        _ => None,
    }
}

impl InputDeclaration {
    pub fn signature(&self) -> Signature {
        Signature::new(&self.predicate, self.columns.len())
    }
}

impl Term {
    pub fn apply(former: Former, operands: Vec<Term>, span: Span) -> Self {
        Self { kind: TermKind::Apply(former, operands), span }
    }

    pub fn value(value: impl Into<Datum>, span: Span) -> Self {
        Self { kind: TermKind::Value(value.into()), span }
    }

    pub fn variable(name: impl Into<String>, span: Span) -> Self {
        Self { kind: TermKind::Variable(name.into()), span }
    }

    pub fn binary(op: BinaryOp, left: Term, right: Term) -> Self {
        let span = Span { start: left.span.start.min(right.span.start), end: left.span.end.max(right.span.end) };
        Self::apply(Former::Binary(op), vec![left, right], span)
    }

    pub fn former(&self) -> Option<&Former> {
        if let TermKind::Apply(former, _) = &self.kind { Some(former) } else { None }
    }

    pub fn operands(&self) -> &[Term] {
        if let TermKind::Apply(_, operands) = &self.kind { operands } else { &[] }
    }

    /// Whether this, or any term within it, is wanted.
    pub fn has(&self, is_wanted: &impl Fn(&Term) -> bool) -> bool {
        is_wanted(self) || self.operands().iter().any(|operand| operand.has(is_wanted))
    }

    pub fn is_ground(&self) -> bool {
        !self.has(&|term| matches!(term.kind, TermKind::Variable(_)))
    }

    pub fn has_interval(&self) -> bool {
        self.has(&|term| term.former() == Some(&Former::Interval))
    }

    /// Whether it is a compound term, a tuple or a list.
    pub fn is_structure(&self) -> bool {
        matches!(self.former(), Some(Former::Compound(_) | Former::List))
    }

    /// Visits each variable's name and span.
    pub fn visit_variables<'a>(&'a self, visit: &mut impl FnMut(&'a str, Span)) {
        if let TermKind::Variable(name) = &self.kind {
            visit(name, self.span);
        }
        for operand in self.operands() {
            operand.visit_variables(visit);
        }
    }

    /// Changes each term within this one, from the inside out.
    pub fn rewrite(&mut self, change: &mut impl FnMut(&mut Term)) {
        if let TermKind::Apply(_, operands) = &mut self.kind {
            for operand in operands {
                operand.rewrite(change);
            }
        }
        change(self);
    }
}

impl Literal {
    pub fn compare(left: Term, op: Comparator, right: Term) -> Self {
        Self::Comparison { op, left, right, binds: op == Comparator::Equal }
    }

    /// The literals directly within this one.
    pub fn inner(&self) -> Vec<&Literal> {
        match self {
            Self::Atom { .. } | Self::Constant(_) | Self::Comparison { .. } => Vec::new(),
            Self::Aggregate(aggregate) => aggregate.elements.iter().flat_map(|element| &element.body).collect(),
            Self::Or(alternatives) => alternatives.iter().flatten().collect(),
            Self::Not(literals, _) => literals.iter().collect(),
            Self::Conditional(literal, condition, _) => std::iter::once(&**literal).chain(condition).collect(),
        }
    }

    /// This literal and all that are within it.
    pub fn size(&self) -> usize {
        1 + self.inner().into_iter().map(Self::size).sum::<usize>()
    }

    /// The terms whose variables the rest of the body shares.
    pub fn outer_terms(&self) -> Vec<&Term> {
        match self {
            Self::Atom { atom, .. } => atom.arguments.iter().collect(),
            Self::Constant(_) | Self::Not(..) | Self::Conditional(..) => Vec::new(),
            Self::Comparison { left, right, .. } => vec![left, right],
            Self::Aggregate(aggregate) => aggregate.guards.iter().map(|(_, term)| term).collect(),
            Self::Or(_) => self.inner().into_iter().flat_map(Self::outer_terms).collect(),
        }
    }

    /// The terms at any depth.
    pub fn terms(&self) -> Vec<&Term> {
        match self {
            Self::Aggregate(aggregate) => self.outer_terms().into_iter().chain(aggregate.inner_terms()).collect(),
            Self::Atom { .. } | Self::Comparison { .. } => self.outer_terms(),
            _ => self.inner().into_iter().flat_map(Self::terms).collect(),
        }
    }

    /// Each atom, and whether it must belong to an earlier component.
    pub fn atoms(&self) -> Vec<(&Atom, bool)> {
        if let Self::Atom { atom, test, .. } = self {
            return vec![(atom, test.is_some())];
        }
        let atoms = self.inner().into_iter().flat_map(Self::atoms);
        atoms.map(|(atom, is_early)| (atom, is_early || matches!(self, Self::Aggregate(_)))).collect()
    }

    /// Visits this literal and all that are within it.
    pub fn visit_mut(&mut self, visit: &mut dyn FnMut(&mut Literal)) {
        visit(self);
        let inner: Vec<&mut Literal> = match self {
            Self::Atom { .. } | Self::Constant(_) | Self::Comparison { .. } => Vec::new(),
            Self::Aggregate(aggregate) => aggregate.elements.iter_mut().flat_map(|element| &mut element.body).collect(),
            Self::Or(alternatives) => alternatives.iter_mut().flatten().collect(),
            Self::Not(literals, _) => literals.iter_mut().collect(),
            Self::Conditional(literal, condition, _) => std::iter::once(&mut **literal).chain(condition).collect(),
        };
        for literal in inner {
            literal.visit_mut(visit);
        }
    }

    /// Changes each term at any depth.
    pub fn rewrite_terms(&mut self, change: &mut impl FnMut(&mut Term)) {
        self.visit_mut(&mut |literal| {
            let terms: Vec<&mut Term> = match literal {
                Self::Atom { atom, .. } => atom.arguments.iter_mut().collect(),
                Self::Comparison { left, right, .. } => vec![left, right],
                Self::Aggregate(Aggregate { elements, guards, .. }) => elements
                    .iter_mut()
                    .flat_map(|element| &mut element.tuple)
                    .chain(guards.iter_mut().map(|(_, term)| term))
                    .collect(),
                _ => Vec::new(),
            };
            for term in terms {
                term.rewrite(change);
            }
        });
    }

    /// Gives each `_` of a positive atom a name of its own, so that a tuple can count its values.
    pub fn name_wildcards(&mut self) {
        match self {
            Self::Atom { atom, negated: false, .. } => {
                for argument in &mut atom.arguments {
                    argument.rewrite(&mut |term| {
                        if matches!(&term.kind, TermKind::Variable(name) if name == "_") {
                            term.kind = TermKind::Variable(format!("_{}", term.span.start));
                        }
                    });
                }
            }
            Self::Or(alternatives) => alternatives.iter_mut().flatten().for_each(Self::name_wildcards),
            _ => {}
        }
    }
}

/// Each named variable among `terms`, once.
pub fn named_variables<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Vec<Term> {
    let mut seen = BTreeSet::from(["_"]);
    let mut variables = Vec::new();
    for term in terms {
        term.visit_variables(&mut |name, span| variables.extend(seen.insert(name).then(|| Term::variable(name, span))));
    }
    variables
}

/// The negation of a conjunction.
pub fn negation(mut literals: Vec<Literal>, span: Span) -> Literal {
    match (literals.pop(), literals.is_empty()) {
        (Some(Literal::Atom { atom, negated: false, test }), true) => Literal::Atom { atom, negated: true, test },
        (Some(Literal::Constant(truth)), true) => Literal::Constant(!truth),
        (Some(Literal::Comparison { op, left, right, .. }), true) => {
            Literal::Comparison { op: op.negated(), left, right, binds: false }
        }
        (last, _) => Literal::Not(literals.into_iter().chain(last).collect(), span),
    }
}

impl Aggregate {
    /// The terms inside the braces.
    pub fn inner_terms(&self) -> impl Iterator<Item = &Term> {
        self.elements
            .iter()
            .flat_map(|element| element.tuple.iter().chain(element.body.iter().flat_map(Literal::terms)))
    }
}

impl Comparator {
    #[inline]
    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }

    pub fn is_ordering(self) -> bool {
        !matches!(self, Self::Equal | Self::NotEqual)
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    /// The same test with its sides exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Equal | Self::NotEqual => self,
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        }
    }
}
