//! Terms as they are written.

use std::collections::BTreeSet;

use crate::base::arithmetic::{BinaryOp, UnaryOp};
use crate::base::functions::Builtin;
use crate::base::{Datum, Span};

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

/// Each named variable among `terms`, once.
pub fn named_variables<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Vec<Term> {
    let mut seen = BTreeSet::from(["_"]);
    let mut variables = Vec::new();
    for term in terms {
        term.visit_variables(&mut |name, span| variables.extend(seen.insert(name).then(|| Term::variable(name, span))));
    }
    variables
}
