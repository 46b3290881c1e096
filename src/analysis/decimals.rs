//! Which terms of a rule are written as decimals. `2.0` is the value `2`, so no later stage can tell.

use super::constant::{Constants, makes_decimal};
use crate::base::{Datum, Set};
use crate::syntax::ast::{Aggregate, Comparator, Function, Literal, Term, TermKind};

#[derive(Clone)]
pub struct Decimals<'a> {
    constants: &'a Constants,
    variables: Set<String>,
}

impl<'a> Decimals<'a> {
    pub fn new(constants: &'a Constants) -> Self {
        Self { constants, variables: Set::default() }
    }

    /// With the variables that `body` equates to decimals.
    pub fn within(&self, body: &[Literal]) -> Self {
        let mut inner = self.clone();
        loop {
            let before = inner.variables.len();
            for literal in body {
                match literal {
                    Literal::Comparison { left, right, binds: true, .. } => {
                        inner.equate(left, inner.has(right));
                        inner.equate(right, inner.has(left));
                    }
                    Literal::Aggregate(aggregate) => {
                        for (op, term) in &aggregate.guards {
                            inner.equate(term, *op == Comparator::Equal && inner.weighs_decimals(aggregate));
                        }
                    }
                    _ => {}
                }
            }
            if inner.variables.len() == before {
                return inner;
            }
        }
    }

    fn equate(&mut self, term: &Term, is_decimal: bool) {
        if let TermKind::Variable(name) = &term.kind
            && is_decimal
        {
            self.variables.insert(name.clone());
        }
    }

    fn weighs_decimals(&self, aggregate: &Aggregate) -> bool {
        aggregate.function != Function::Count
            && aggregate.elements.iter().any(|element| self.within(&element.body).has(&element.tuple[0]))
    }

    pub fn has(&self, term: &Term) -> bool {
        match &term.kind {
            TermKind::Value(value) => value.is_decimal(),
            TermKind::Name(name) => self.constants.get(name).is_some_and(Datum::is_decimal),
            TermKind::Variable(name) => self.variables.contains(name),
            TermKind::Apply(former, operands) => {
                makes_decimal(former, operands.iter().any(|operand| self.has(operand)))
            }
        }
    }
}
