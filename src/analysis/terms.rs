//! Terms and simple literals, as flat ones and the equations that they need.

use super::constant::{evaluate, name_value};
use super::ir::{
    Comparison, Expression, Literal, Operator, Pattern, PredicateId, Role, Rule, Rules, Structure, Term, Visibility,
};
use super::scope::{Lowerer, Scope};
use crate::base::Truth;
use crate::base::arithmetic::{Type, UnaryOp};
use crate::base::compound::LIST;
use crate::syntax::ast::{self, Comparator, Former, TermKind};

fn equation(term: Term, structure: Structure, leaves: Vec<Term>) -> Literal {
    Literal::from(Comparison::equation(term, Expression::Structure(structure, leaves)))
}

/// `whole = name(arguments)`. The equations lead both ways, so a plan can build the term or take it apart.
pub fn compound_equations(whole: Term, name: Term, arguments: &[Term]) -> Vec<Literal> {
    let arity = arguments.len();
    let part = |(position, argument): (usize, &Term)| {
        equation(*argument, Structure::Part { position, arity }, vec![name, whole])
    };
    arguments
        .iter()
        .enumerate()
        .map(part)
        .chain([equation(whole, Structure::Build, [&[name], arguments].concat())])
        .collect()
}

impl Scope<'_, '_> {
    /// Appends a literal that has no others within it.
    pub fn push_simple(&mut self, literal: &ast::Literal, literals: &mut Vec<Literal>) {
        let lowered = match literal {
            ast::Literal::Atom { atom, negated, test } => self.goal(atom, *negated, *test, literals),
            ast::Literal::Comparison { op, left, right, binds } => {
                let left = self.expression(left, literals);
                let right = self.expression(right, literals);
                Literal::from(Comparison { op: *op, left, right, binds: *binds })
            }
            ast::Literal::Constant(Truth::Undefined) => Pattern::new(Rules::UNDEFINED, Vec::new()).positive(),
            ast::Literal::Constant(Truth::False) => Pattern::new(Rules::TRUE, Vec::new()).negative(),
            _ => return,
        };
        literals.push(lowered);
    }

    fn goal(&mut self, atom: &ast::Atom, negated: bool, test: Option<Truth>, equations: &mut Vec<Literal>) -> Literal {
        if self.lowerer.built_in.contains(&atom.signature())
            && let Some(wanted) = Type::named(&atom.name)
        {
            return self.type_test(wanted, &atom.arguments[0], negated, test, equations);
        }
        let predicate = self.rules().predicate(&atom.signature());
        let visibility = match test {
            None => Visibility::Plain,
            Some(Truth::Undefined) => Visibility::Undefined,
            Some(_) => Visibility::True,
        };
        let arguments = atom
            .arguments
            .iter()
            .map(|term| (!(negated && self.is_wildcard(term))).then(|| self.argument(term, equations)));
        let arguments: Vec<Option<Term>> = arguments.collect();
        if arguments.contains(&None) {
            return self.none_matches(predicate, &arguments, visibility);
        }
        Pattern::new(predicate, arguments.into_iter().flatten().collect()).literal(negated, visibility)
    }

    fn type_test(
        &mut self,
        wanted: Type,
        term: &ast::Term,
        negated: bool,
        test: Option<Truth>,
        equations: &mut Vec<Literal>,
    ) -> Literal {
        let op = match (test == Some(Truth::Undefined), negated) {
            (false, false) => Comparator::NotEqual,
            (false, true) => Comparator::Equal,
            // No test is undefined.
            (true, _) => return Pattern::new(Rules::TRUE, Vec::new()).literal(!negated, Visibility::Plain),
        };
        let left = Expression::Unary(UnaryOp::Is(wanted), Box::new(self.expression(term, equations)));
        Literal::from(Comparison { op, left, right: Expression::Leaf(Rules::UNIT), binds: false })
    }

    /// `not p(X,_)` as the negation of a predicate that projects `p`.
    pub fn none_matches(
        &mut self,
        predicate: PredicateId,
        arguments: &[Option<Term>],
        visibility: Visibility,
    ) -> Literal {
        let kept: Vec<bool> = arguments.iter().map(Option::is_some).collect();
        let Lowerer { rules, exists, .. } = &mut *self.lowerer;
        let projection = *exists.entry((predicate, kept.clone(), visibility)).or_insert_with(|| {
            let columns: Vec<Term> = (0..kept.len()).filter(|column| kept[*column]).map(Term::Variable).collect();
            let pattern = Pattern::most_general(predicate, kept.len());
            let projection =
                rules.add_helper(predicate, columns.len(), Role::Exists { of: predicate, kept, visibility });
            let body = vec![pattern.seeing(visibility)];
            rules.rules.push(Rule { head: Pattern::new(projection, columns), body, origin: None });
            projection
        });
        Pattern::new(projection, arguments.iter().flatten().copied().collect()).negative()
    }

    /// A variable or constant for `term`. Arithmetic goes to `equations`.
    pub fn argument(&mut self, term: &ast::Term, equations: &mut Vec<Literal>) -> Term {
        let value = self.expression(term, equations);
        value.leaf().unwrap_or_else(|| {
            let variable = Term::Variable(self.fresh_variable());
            equations.push(Literal::from(Comparison::equation(variable, value)));
            variable
        })
    }

    pub fn expression(&mut self, term: &ast::Term, equations: &mut Vec<Literal>) -> Expression {
        let constants = self.lowerer.constants;
        let (former, operands) = match &term.kind {
            TermKind::Value(value) => return Expression::Leaf(self.rules().constant(value.clone())),
            TermKind::Name(name) => return Expression::Leaf(self.rules().constant(name_value(name, constants))),
            TermKind::Variable(name) => return Expression::Leaf(Term::Variable(self.variable(name, term.span))),
            TermKind::Apply(former, operands) => (former, operands),
        };
        if term.is_structure()
            && term.is_ground()
            && !term.has_interval()
            && let Ok(value) = evaluate(term, constants, &self.origin.source)
        {
            return Expression::Leaf(self.rules().constant(value));
        }
        let mut operand = |position: usize| self.expression(&operands[position], equations);
        match former {
            Former::Unary(op) => Expression::Unary(*op, Box::new(operand(0))),
            Former::Call(function) => Expression::Call(*function, (0..operands.len()).map(operand).collect()),
            Former::Is => following_is(operand(0)),
            Former::Binary(op) => {
                let sides = [0, 1].map(|position| Box::new(operand(position)));
                let is_decimal = operands.iter().any(|operand| self.decimals.has(operand));
                let [left, right] = sides;
                Expression::Binary(Operator { op: *op, is_decimal, follows_is: false, span: term.span }, left, right)
            }
            _ => {
                let leaves = operands.iter().map(|operand| self.argument(operand, equations)).collect();
                Expression::Leaf(self.structure(former, leaves, equations))
            }
        }
    }

    fn structure(&mut self, former: &Former, mut leaves: Vec<Term>, equations: &mut Vec<Literal>) -> Term {
        match former {
            Former::Compound(name) => self.compound(name, &leaves, equations),
            Former::List => {
                let rest = leaves.pop().expect("a list has a rest");
                leaves.into_iter().rfold(rest, |rest, member| self.compound(LIST, &[member, rest], equations))
            }
            _ => {
                let value = Term::Variable(self.fresh_variable());
                equations.push(equation(value, Structure::Interval, leaves));
                value
            }
        }
    }

    fn compound(&mut self, name: &str, arguments: &[Term], equations: &mut Vec<Literal>) -> Term {
        let whole = Term::Variable(self.fresh_variable());
        equations.extend(compound_equations(whole, self.rules().constant(name.into()), arguments));
        whole
    }
}

fn following_is(expression: Expression) -> Expression {
    let inner = |operand: Box<Expression>| Box::new(following_is(*operand));
    match expression {
        Expression::Unary(op, operand) => Expression::Unary(op, inner(operand)),
        Expression::Binary(operator, left, right) => {
            Expression::Binary(Operator { follows_is: true, ..operator }, inner(left), inner(right))
        }
        other => other,
    }
}
