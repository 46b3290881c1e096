//! Whether a recursion through `min` or `max` has one answer, whatever the order of evaluation.
//!
//! It has if a better value in a body never takes an instance away, and never makes its head worse.

use super::Component;
use super::components::components;
use super::ir::{Comparison, Expression, Literal, Rule, Rules, Term, Variable};
use crate::base::arithmetic::{BinaryOp, UnaryOp};
use crate::base::functions::Builtin;
use crate::base::{Datum, Diagnostic, Map};
use crate::syntax::ast::{Comparator, Function};

/// How a value changes as the recursion finds better ones.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Trend {
    Steady,
    Falls,
    Rises,
    Unknown,
}

impl Trend {
    fn of(function: Function) -> Self {
        if function == Function::Min { Self::Falls } else { Self::Rises }
    }

    fn opposite(self) -> Self {
        match self {
            Self::Falls => Self::Rises,
            Self::Rises => Self::Falls,
            other => other,
        }
    }

    fn with(self, other: Self) -> Self {
        match (self, other) {
            (Self::Steady, only) | (only, Self::Steady) => only,
            _ if self == other => self,
            _ => Self::Unknown,
        }
    }
}

pub fn check_table_modes(rules: &Rules) -> Vec<Diagnostic> {
    let moded = (0..rules.predicates.len()).filter(|predicate| rules.predicates[*predicate].best.is_some());
    let mut errors = Vec::new();
    for component in components(rules, moded).iter().filter(|component| component.keeps_best(rules)) {
        for rule in &component.rules {
            if let (Err(reason), Some(origin)) =
                (Flow { rules, rule, trends: Map::default() }.check(component), &rule.origin)
            {
                let problem = format!(
                    "the best values of {} would depend on the order of evaluation: {reason}",
                    component.label(rules)
                );
                let hint = "within its recursion a best value may only be added to, limited, and passed to a head with the same mode";
                errors.push(origin.place(Diagnostic::error(problem).hint(hint)));
            }
        }
    }
    errors
}

struct Flow<'a> {
    rules: &'a Rules,
    rule: &'a Rule,
    /// The variables that hold a best value of the recursion, or are computed from one.
    trends: Map<Variable, Trend>,
}

impl Flow<'_> {
    fn check(mut self, component: &Component) -> Result<(), &'static str> {
        let mut others: Vec<Term> = Vec::new();
        for goal in self.rule.goals() {
            let best = self.rules.predicates[goal.pattern.predicate].best.filter(|_| component.is_inner(goal));
            if goal.negated && component.is_inner(goal) {
                return Err("the recursion goes through negation");
            }
            for (column, term) in goal.pattern.arguments.iter().enumerate() {
                match (best.filter(|best| best.column == column), term.variable()) {
                    (None, _) => others.push(*term),
                    (Some(best), Some(variable))
                        if self.trends.insert(variable, Trend::of(best.function)).is_none() => {}
                    _ => return Err("a goal asks for one particular value"),
                }
            }
        }
        let tests = self.follow_equations(&others);
        if others.iter().any(|term| self.trend(&Expression::Leaf(*term)) != Trend::Steady) {
            return Err("a best value is joined with another atom");
        }
        if !tests.iter().all(|test| self.stays_true(test)) {
            return Err("a better value could fail a comparison");
        }
        let best = self.rules.predicates[self.rule.head.predicate].best;
        for (column, term) in self.rule.head.arguments.iter().enumerate() {
            let wanted =
                best.filter(|best| best.column == column).map_or(Trend::Steady, |best| Trend::of(best.function));
            if wanted.with(self.trend(&Expression::Leaf(*term))) != wanted {
                return Err(if wanted == Trend::Steady {
                    "a best value reaches an argument without that mode"
                } else {
                    "a better value could make the head worse"
                });
            }
        }
        Ok(())
    }

    /// Returns the comparisons that are left as tests. `read` has the terms that goals bind.
    fn follow_equations(&mut self, read: &[Term]) -> Vec<Comparison> {
        let mut bound: Vec<Variable> =
            read.iter().filter_map(|term| term.variable()).chain(self.trends.keys().copied()).collect();
        let mut tests: Vec<Comparison> = self.rule.comparisons().cloned().collect();
        while let Some(position) =
            tests.iter().position(|test| test.assignment(|variable| bound.contains(&variable)).is_some())
        {
            let equation = tests.remove(position);
            if let Some((variable, value)) = equation.assignment(|variable| bound.contains(&variable)) {
                self.trends.insert(variable, self.trend(value));
                bound.push(variable);
            }
        }
        tests
    }

    fn stays_true(&self, test: &Comparison) -> bool {
        let gap = self.trend(&test.left).with(self.trend(&test.right).opposite());
        match test.op {
            _ if gap == Trend::Steady => true,
            Comparator::Less | Comparator::LessOrEqual => gap == Trend::Falls,
            Comparator::Greater | Comparator::GreaterOrEqual => gap == Trend::Rises,
            Comparator::Equal | Comparator::NotEqual => false,
        }
    }

    fn trend(&self, expression: &Expression) -> Trend {
        if expression
            .variables()
            .iter()
            .all(|variable| self.trends.get(variable).is_none_or(|trend| *trend == Trend::Steady))
        {
            return Trend::Steady;
        }
        match expression {
            Expression::Leaf(term) => term.variable().map_or(Trend::Steady, |variable| self.trends[&variable]),
            Expression::Unary(UnaryOp::Float, operand) => self.trend(operand),
            Expression::Unary(UnaryOp::Negate, operand) => self.trend(operand).opposite(),
            Expression::Call(
                Builtin::Min | Builtin::Max | Builtin::Round | Builtin::Floor | Builtin::Ceiling | Builtin::Truncate,
                operands,
            ) => operands.iter().map(|operand| self.trend(operand)).fold(Trend::Steady, Trend::with),
            Expression::Binary(operator, left, right) => match operator.op {
                BinaryOp::Add => self.trend(left).with(self.trend(right)),
                BinaryOp::Subtract => self.trend(left).with(self.trend(right).opposite()),
                BinaryOp::Multiply | BinaryOp::Divide | BinaryOp::Quotient if self.is_no_negative(right) => {
                    self.trend(left)
                }
                BinaryOp::Multiply if self.is_no_negative(left) => self.trend(right),
                _ => Trend::Unknown,
            },
            _ => Trend::Unknown,
        }
    }

    /// Whether it is steady, and is a constant or is tested in the rule to be at least 0.
    fn is_no_negative(&self, factor: &Expression) -> bool {
        let is_constant = |side: &Expression| matches!(side.leaf(), Some(Term::Constant(constant)) if self.rules.constants[constant] >= Datum::Integer(0));
        let is_tested = self.rule.body.iter().filter_map(Literal::comparison).any(|test| match test.op {
            Comparator::Greater | Comparator::GreaterOrEqual => test.left == *factor && is_constant(&test.right),
            Comparator::Less | Comparator::LessOrEqual => test.right == *factor && is_constant(&test.left),
            _ => false,
        });
        self.trend(factor) == Trend::Steady && (is_constant(factor) || is_tested)
    }
}
