//! Statements as they are written.

mod comparator;
mod literal;
mod term;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

pub use comparator::Comparator;
pub use literal::{Aggregate, Element, Function, Literal, negation};
pub use term::{Former, Term, TermKind, named_variables};

use super::layout::Layout;
use crate::base::{Signature, Source, Span, Truth};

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
