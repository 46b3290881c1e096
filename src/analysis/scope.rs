//! The lowering of one rule: its variables, and the flat rules that it gives.

use std::sync::Arc;

use super::constant::Constants;
use super::decimals::Decimals;
use super::dependencies::Dependencies;
use super::ir::{Literal, Origin, Pattern, PredicateId, Role, Rule, Rules, Variable, Visibility, variables_of};
use super::safety::{add_inverses, bound_variables};
use crate::base::{Diagnostic, Map, Set, Signature, Span};
use crate::syntax::Dialect;
use crate::syntax::ast::{self, Comparator, Statement, TermKind};

pub const UNBOUND_HINT: &str =
    "bind it in a positive atom of the body, or with `=`; under `not`, `_` means \"there is none\"";
const CALLER_HINT: &str =
    "a variable that only a caller binds is not supported: bind it in a positive atom of the body";

/// What the rules of a program share.
pub struct Lowerer<'a> {
    pub rules: Rules,
    pub dialect: Dialect,
    pub constants: &'a Constants,
    pub dependencies: &'a Dependencies,
    /// The built-in names that the program does not use for predicates.
    pub built_in: &'a Set<Signature>,
    /// The predicates made for wildcards under negation.
    pub exists: Map<(PredicateId, Vec<bool>, Visibility), PredicateId>,
}

pub struct Scope<'a, 'b> {
    pub lowerer: &'a mut Lowerer<'b>,
    pub origin: Arc<Origin>,
    pub head: PredicateId,
    pub errors: Vec<Diagnostic>,
    pub decimals: Decimals<'b>,
    numbers: Map<String, Variable>,
    /// For each written variable, where it first stands and how often it does.
    occurrences: Vec<(Span, usize)>,
    /// Where each `_` stands.
    anonymous: Map<Variable, Span>,
    next_variable: Variable,
    reported: Set<Variable>,
    /// The predicates made for this rule that depend on its head.
    pub recursive: Set<PredicateId>,
}

impl<'a, 'b> Scope<'a, 'b> {
    pub fn new(
        lowerer: &'a mut Lowerer<'b>,
        number: usize,
        statement: &Statement,
        head: &ast::Atom,
        body: &[ast::Literal],
    ) -> Self {
        let mut numbers = Map::default();
        let mut variables = Vec::new();
        let mut occurrences = Vec::new();
        for term in head.arguments.iter().chain(body.iter().flat_map(ast::Literal::terms)) {
            term.visit_variables(&mut |name, span| {
                let variable = *numbers.entry(name.to_owned()).or_insert_with(|| {
                    variables.push(name.to_owned());
                    occurrences.push((span, 0));
                    variables.len() - 1
                });
                occurrences[variable].1 += 1;
            });
        }
        variables.shrink_to_fit();
        Self {
            next_variable: variables.len(),
            origin: Arc::new(Origin { number, source: Arc::clone(&statement.source), span: statement.span, variables }),
            head: lowerer.rules.predicate(&head.signature()),
            decimals: Decimals::new(lowerer.constants),
            lowerer,
            errors: Vec::new(),
            numbers,
            occurrences,
            anonymous: Map::default(),
            reported: Set::default(),
            recursive: Set::default(),
        }
    }

    pub fn rules(&mut self) -> &mut Rules {
        &mut self.lowerer.rules
    }

    pub fn fresh_variable(&mut self) -> Variable {
        self.next_variable += 1;
        self.next_variable - 1
    }

    /// Each `_` is a variable of its own.
    pub fn variable(&mut self, name: &str, span: Span) -> Variable {
        if let Some(variable) = self.numbers.get(name).filter(|_| name != "_") {
            return *variable;
        }
        let variable = self.fresh_variable();
        if name == "_" {
            self.anonymous.insert(variable, span);
        } else {
            self.numbers.insert(name.to_owned(), variable);
        }
        variable
    }

    /// The named variables of `terms`, ascending.
    pub fn variables<'t>(&mut self, terms: impl IntoIterator<Item = &'t ast::Term>) -> Vec<Variable> {
        let mut variables = Vec::new();
        for term in terms {
            term.visit_variables(&mut |name, span| variables.extend((name != "_").then(|| self.variable(name, span))));
        }
        variables.sort_unstable();
        variables.dedup();
        variables
    }

    pub fn is_wildcard(&self, term: &ast::Term) -> bool {
        let stands_once = |name: &str| {
            self.numbers
                .get(name)
                .and_then(|variable| self.occurrences.get(*variable))
                .is_some_and(|(_, count)| *count == 1)
        };
        matches!(&term.kind, TermKind::Variable(name) if name == "_" || name.starts_with('_') && stands_once(name))
    }

    pub fn is_recursive(&self, predicate: PredicateId) -> bool {
        let written = match self.lowerer.rules.predicates[predicate].role {
            Role::Exists { of, .. } => of,
            _ => predicate,
        };
        self.recursive.contains(&written) || self.lowerer.dependencies.are_recursive(self.head, written)
    }

    /// A predicate for a part of the body, whose arguments are `variables`.
    pub fn add_part(&mut self, text: &str, variables: &[Variable]) -> Pattern {
        let names = variables.iter().map(|variable| self.origin.variable_name(*variable).to_owned()).collect();
        let text = text.split_whitespace().collect::<Vec<&str>>().join(" ");
        let predicate =
            self.rules().add_predicate(Signature::new(text, variables.len()), variables.len(), Role::Part(names));
        Pattern::new(predicate, variables.iter().copied().map(super::ir::Term::Variable).collect())
    }

    pub fn add_rule(&mut self, head: Pattern, mut body: Vec<Literal>, hint: &str) {
        if self.lowerer.dialect == Dialect::Clingo {
            add_inverses(&mut body);
        }
        let bound = bound_variables(&body, Set::default());
        let is_argument = |variable: &Variable| {
            variables_of(&head.arguments).any(|own| own == *variable) && !bound.contains(variable)
        };
        if self.lowerer.dialect == Dialect::Prolog {
            self.report_unbound(variables_of(&head.arguments).filter(is_argument), CALLER_HINT);
        }
        let used = variables_of(&head.arguments).chain(body.iter().flat_map(Literal::variables));
        self.report_unbound(used.filter(|variable| !bound.contains(variable)), hint);
        // Once the rule is safe without it, `Y == X+1` may as well compute a key to look up.
        for literal in &mut body {
            if let Literal::Comparison(test) = literal {
                test.binds |= test.op == Comparator::Equal;
            }
        }
        if body.iter().filter_map(Literal::goal).any(|goal| self.is_recursive(goal.pattern.predicate)) {
            self.recursive.insert(head.predicate);
        }
        body.shrink_to_fit();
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

    pub fn report(&mut self, span: Span, problem: Diagnostic) {
        self.errors.push(self.origin.source.place(span, problem));
    }
}
