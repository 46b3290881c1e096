//! Statements as they are written.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use crate::base::arithmetic::{BinaryOp, UnaryOp};
use crate::base::{Signature, Source, Span, Truth, Value};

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
    Value(Value),
    /// An unquoted text, which `#const` may define.
    Name(String),
    Variable(String),
    Unary(UnaryOp, Box<Term>),
    Binary(BinaryOp, Box<Term>, Box<Term>),
    Interval(Box<Term>, Box<Term>),
}

#[derive(Debug)]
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
}

#[derive(Debug)]
pub struct Aggregate {
    pub function: Function,
    pub elements: Vec<Element>,
    /// Comparisons with the aggregate on their left.
    pub guards: Vec<(Comparator, Term)>,
    pub span: Span,
}

#[derive(Debug)]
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
}

impl Atom {
    pub fn signature(&self) -> Signature {
        Signature::new(&self.name, self.arguments.len())
    }

    pub fn is_ground(&self) -> bool {
        let mut is_ground = true;
        self.arguments.iter().for_each(|term| term.visit_variables(&mut |_, _| is_ground = false));
        is_ground
    }
}

/// The value that a rule with this body gives its head, if the rule is a fact.
pub fn stated_truth(body: &[Literal]) -> Option<Truth> {
    match body {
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
    /// Visits each variable's name and span.
    pub fn visit_variables<'a>(&'a self, visit: &mut impl FnMut(&'a str, Span)) {
        match &self.kind {
            TermKind::Value(_) | TermKind::Name(_) => {}
            TermKind::Variable(name) => visit(name, self.span),
            TermKind::Unary(_, operand) => operand.visit_variables(visit),
            TermKind::Binary(_, left, right) | TermKind::Interval(left, right) => {
                left.visit_variables(visit);
                right.visit_variables(visit);
            }
        }
    }
}

impl Literal {
    /// The terms outside any aggregate's braces.
    pub fn terms(&self) -> Vec<&Term> {
        match self {
            Self::Atom { atom, .. } => atom.arguments.iter().collect(),
            Self::Constant(_) => Vec::new(),
            Self::Comparison { left, right, .. } => vec![left, right],
            Self::Aggregate(aggregate) => aggregate.guards.iter().map(|(_, term)| term).collect(),
        }
    }

    /// Each atom, and whether it must belong to an earlier component.
    pub fn atoms(&self) -> Vec<(&Atom, bool)> {
        match self {
            Self::Atom { atom, test, .. } => vec![(atom, test.is_some())],
            Self::Constant(_) | Self::Comparison { .. } => Vec::new(),
            Self::Aggregate(aggregate) => {
                let literals = aggregate.elements.iter().flat_map(|element| &element.body);
                literals.flat_map(Self::atoms).map(|(atom, _)| (atom, true)).collect()
            }
        }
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
