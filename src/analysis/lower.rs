//! One written rule to flat rules, if it is safe.

use std::sync::Arc;

use super::constant::{Constants, misplaced_interval, name_value};
use super::decimals::Decimals;
use super::dependencies::Dependencies;
use super::ir::{
    Comparison, Expression, Goal, Literal, Operator, Origin, Pattern, PredicateId, Role, Rule, Rules, Term, Variable,
    Visibility, variables_of,
};
use super::safety::bound_variables;
use crate::base::arithmetic::{Type, UnaryOp};
use crate::base::{Diagnostic, Map, Set, Signature, Span, Truth};
use crate::syntax::ast::{self, Comparator, Statement, StatementKind, TermKind, stated_truth};

/// Checking stops after this many errors.
pub const MAX_ERRORS: usize = 50;

pub struct Lowerer<'a> {
    pub rules: Rules,
    pub constants: &'a Constants,
    pub dependencies: &'a Dependencies,
    /// The type tests whose names the program does not use for predicates.
    built_in: &'a Set<Signature>,
    /// The predicates made for wildcards under negation, which rules share.
    pub exists: Map<(PredicateId, Vec<bool>, Visibility), PredicateId>,
}

/// The lowering of one rule.
pub struct Scope<'a, 'b> {
    pub lowerer: &'a mut Lowerer<'b>,
    pub origin: Arc<Origin>,
    pub head: PredicateId,
    pub errors: Vec<Diagnostic>,
    pub decimals: Decimals<'b>,
    numbers: Map<&'a str, Variable>,
    /// For each named variable, where it first stands and how often it does.
    occurrences: Vec<(Span, usize)>,
    /// Where each `_` stands.
    anonymous: Map<Variable, Span>,
    next_variable: Variable,
    reported: Set<Variable>,
}

/// The rules among `statements`, and what is wrong with them.
pub fn lower(statements: &[Statement], constants: &Constants, built_in: &Set<Signature>) -> (Rules, Vec<Diagnostic>) {
    let mut rules = Rules::new();
    let dependencies = Dependencies::new(statements, &mut rules);
    let mut lowerer = Lowerer { rules, constants, dependencies: &dependencies, built_in, exists: Map::default() };
    let mut errors = Vec::new();
    for (number, statement) in statements.iter().enumerate() {
        match &statement.kind {
            StatementKind::Rule { head, body } if stated_truth(body).is_none() || !head.is_ground() => {
                errors.extend(lowerer.lower(number, statement, head, body));
            }
            StatementKind::Input(input) => drop(lowerer.rules.predicate(&input.signature())),
            _ => {}
        }
        if errors.len() >= MAX_ERRORS {
            break;
        }
    }
    (lowerer.rules, errors)
}

impl Lowerer<'_> {
    /// Adds the rule, or says what is wrong with it.
    fn lower(
        &mut self,
        number: usize,
        statement: &Statement,
        head: &ast::Atom,
        body: &[ast::Literal],
    ) -> Vec<Diagnostic> {
        let predicate = self.rules.predicate(&head.signature());
        if body.iter().any(|literal| matches!(literal, ast::Literal::Constant(Truth::False))) {
            return Vec::new();
        }
        let errors = self.dependencies.check_strata(statement, predicate, body, &self.rules);
        let aggregates: Vec<&ast::Aggregate> = body
            .iter()
            .filter_map(|literal| if let ast::Literal::Aggregate(inner) = literal { Some(inner) } else { None })
            .collect();

        let (mut numbers, mut names, mut occurrences) = (Map::default(), Vec::new(), Vec::new());
        let mut count = |name, span: Span| {
            let variable = *numbers.entry(name).or_insert_with(|| {
                names.push(String::from(name));
                occurrences.push((span, 0));
                names.len() - 1
            });
            occurrences[variable].1 += 1;
            variable
        };
        let mut outer = Set::default();
        for term in head.arguments.iter().chain(body.iter().flat_map(ast::Literal::terms)) {
            term.visit_variables(&mut |name, span| _ = outer.insert(count(name, span)));
        }
        for term in aggregates.iter().flat_map(|aggregate| aggregate.inner_terms()) {
            term.visit_variables(&mut |name, span| _ = count(name, span));
        }

        let next_variable = names.len();
        let origin =
            Arc::new(Origin { number, source: Arc::clone(&statement.source), span: statement.span, variables: names });
        let (anonymous, reported) = Default::default();
        let mut scope = Scope {
            decimals: Decimals::new(self.constants).within(body),
            lowerer: self,
            origin,
            head: predicate,
            errors,
            numbers,
            occurrences,
            anonymous,
            next_variable,
            reported,
        };
        let mut literals = scope.body(body);
        let head =
            Pattern::new(predicate, head.arguments.iter().map(|term| scope.argument(term, &mut literals)).collect());
        for body in scope.expand_aggregates(literals, aggregates, &outer) {
            scope.add_rule(head.clone(), body, UNBOUND_HINT);
        }
        scope.errors
    }
}

pub const UNBOUND_HINT: &str =
    "bind it in a positive atom of the body, or with `=`; under `not`, `_` means \"there is none\"";

impl Scope<'_, '_> {
    pub fn rules(&mut self) -> &mut Rules {
        &mut self.lowerer.rules
    }

    pub fn fresh_variable(&mut self) -> Variable {
        self.next_variable += 1;
        self.next_variable - 1
    }

    /// The number of a variable other than `_`.
    pub fn variable_named(&self, name: &str) -> Option<Variable> {
        (name != "_").then(|| self.numbers[name])
    }

    pub fn add_rule(&mut self, head: Pattern, mut body: Vec<Literal>, hint: &str) {
        let bound = bound_variables(&body, Set::default());
        let used = variables_of(&head.arguments).chain(body.iter().flat_map(Literal::variables));
        self.report_unbound(used.filter(|variable| !bound.contains(variable)), hint);
        // Once the rule is safe without it, `Y == X+1` may as well compute a key to look up.
        for literal in &mut body {
            if let Literal::Comparison(test) = literal {
                test.binds |= test.op == Comparator::Equal;
            }
        }
        let origin = Some(Arc::clone(&self.origin));
        self.rules().rules.push(Rule { head, body, origin });
    }

    /// A made-up variable is unbound only because a written one is, so it is not reported.
    pub fn report_unbound(&mut self, variables: impl Iterator<Item = Variable>, hint: &str) {
        for variable in variables {
            let span = self.occurrences.get(variable).map(|(span, _)| span).or(self.anonymous.get(&variable));
            if let Some(span) = span.filter(|_| self.reported.insert(variable)) {
                let name = self.origin.variable_name(variable);
                let problem = Diagnostic::error(format!("unsafe rule: the variable `{name}` is not bound"));
                self.errors.push(self.origin.source.place(*span, problem.hint(hint)));
            }
        }
    }

    /// The literals other than aggregates.
    pub fn body(&mut self, body: &[ast::Literal]) -> Vec<Literal> {
        let mut literals = Vec::new();
        for literal in body {
            let lowered = match literal {
                ast::Literal::Atom { atom, negated, test } => self.goal(atom, *negated, *test, &mut literals),
                ast::Literal::Comparison { op, left, right, binds } => {
                    let (left, right) = (self.expression(left), self.expression(right));
                    Literal::Comparison(Comparison { op: *op, left, right, binds: *binds })
                }
                ast::Literal::Constant(Truth::Undefined) => Pattern::new(Rules::UNDEFINED, Vec::new()).positive(),
                ast::Literal::Constant(Truth::False) => Literal::Goal(Goal {
                    pattern: Pattern::new(Rules::TRUE, Vec::new()),
                    negated: true,
                    visibility: Visibility::Plain,
                }),
                ast::Literal::Constant(Truth::True) | ast::Literal::Aggregate(_) => continue,
            };
            literals.push(lowered);
        }
        literals
    }

    fn goal(&mut self, atom: &ast::Atom, negated: bool, test: Option<Truth>, equations: &mut Vec<Literal>) -> Literal {
        if self.lowerer.built_in.contains(&atom.signature())
            && let Some(wanted) = Type::named(&atom.name)
        {
            return self.type_test(wanted, &atom.arguments[0], negated, test);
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
        Literal::Goal(Goal {
            pattern: Pattern::new(predicate, arguments.into_iter().flatten().collect()),
            negated,
            visibility,
        })
    }

    fn type_test(&mut self, wanted: Type, term: &ast::Term, negated: bool, test: Option<Truth>) -> Literal {
        let op = match (test == Some(Truth::Undefined), negated) {
            (false, false) => Comparator::NotEqual,
            (false, true) => Comparator::Equal,
            // No test is undefined.
            (true, _) => {
                return Literal::Goal(Goal {
                    pattern: Pattern::new(Rules::TRUE, Vec::new()),
                    negated: !negated,
                    visibility: Visibility::Plain,
                });
            }
        };
        let left = Expression::Unary(UnaryOp::Is(wanted), Box::new(self.expression(term)));
        Literal::Comparison(Comparison { op, left, right: Expression::Leaf(Rules::UNIT), binds: false })
    }

    fn is_wildcard(&self, term: &ast::Term) -> bool {
        let stands_once =
            |name: &str| self.variable_named(name).is_none_or(|variable| self.occurrences[variable].1 == 1);
        matches!(&term.kind, TermKind::Variable(name) if name.starts_with('_') && stands_once(name))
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
            let body = vec![Literal::Goal(Goal { pattern, negated: false, visibility })];
            rules.rules.push(Rule { head: Pattern::new(projection, columns), body, origin: None });
            projection
        });
        let pattern = Pattern::new(projection, arguments.iter().flatten().copied().collect());
        Literal::Goal(Goal { pattern, negated: true, visibility: Visibility::Plain })
    }

    /// A variable or constant for `term`. Arithmetic goes to `equations`.
    pub fn argument(&mut self, term: &ast::Term, equations: &mut Vec<Literal>) -> Term {
        let value = self.expression(term);
        value.leaf().unwrap_or_else(|| {
            let variable = Term::Variable(self.fresh_variable());
            equations.push(Literal::Comparison(Comparison::equation(variable, value)));
            variable
        })
    }

    pub fn expression(&mut self, term: &ast::Term) -> Expression {
        match &term.kind {
            TermKind::Value(value) => Expression::Leaf(self.rules().constant(value.clone())),
            TermKind::Name(name) => {
                let value = name_value(name, self.lowerer.constants);
                Expression::Leaf(self.rules().constant(value))
            }
            TermKind::Variable(name) => {
                Expression::Leaf(Term::Variable(self.variable_named(name).unwrap_or_else(|| {
                    let variable = self.fresh_variable();
                    self.anonymous.insert(variable, term.span);
                    variable
                })))
            }
            TermKind::Unary(op, operand) => Expression::Unary(*op, Box::new(self.expression(operand))),
            TermKind::Binary(op, left, right) => {
                let is_decimal = self.decimals.has(left) || self.decimals.has(right);
                let operator = Operator { op: *op, is_decimal, span: term.span };
                Expression::Binary(operator, Box::new(self.expression(left)), Box::new(self.expression(right)))
            }
            TermKind::Interval(..) => {
                self.errors.push(misplaced_interval(&self.origin.source, term.span));
                Expression::Leaf(Rules::UNIT)
            }
        }
    }
}
