//! The literals of a body as they are written.

use super::{Atom, Comparator, Term, TermKind};
use crate::base::{Span, Truth};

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
