//! Negated conjunctions and conditional literals, as predicates of their own.

use super::bodies::Bodies;
use super::ir::{Literal, Variable};
use super::scope::Scope;
use crate::base::arithmetic::BinaryOp;
use crate::base::compound::TUPLE;
use crate::base::{Set, Span};
use crate::syntax::ast::{
    self, Aggregate, Atom, Comparator, Element, Former, Function, Term, TermKind, named_variables, negation,
};

const UNBOUND_HINT: &str =
    "bind it by a positive atom within the negation, or by one outside it that does not depend on the rule's head";

impl Scope<'_, '_> {
    /// `bodies` with the negation of `literals`, which share the bound `globals` with them.
    pub fn negate(
        &mut self,
        bodies: Bodies,
        literals: &[ast::Literal],
        globals: &[Variable],
        span: Span,
        outer: &Set<Variable>,
    ) -> Bodies {
        let literals: &[ast::Literal] =
            &literals.iter().flat_map(|literal| self.normalised(literal)).collect::<Vec<ast::Literal>>();
        let unmatched = self.unmatched(literals, globals);
        if !unmatched.is_empty() && self.splits(literals, globals) {
            let opposite = |literal: &ast::Literal| match literal {
                ast::Literal::Atom { atom, negated, test } => {
                    vec![ast::Literal::Atom { atom: atom.clone(), negated: !negated, test: *test }]
                }
                _ => vec![negation(vec![literal.clone()], span)],
            };
            return self.expand(bodies, &[ast::Literal::Or(literals.iter().map(opposite).collect())], outer);
        }
        let start = Vec::from_iter((!unmatched.is_empty()).then(|| self.domain(&unmatched, &bodies)));
        let text = self.origin.source.slice(span).to_owned();
        let pattern = self.add_part(&text, globals);
        for body in self.expand(vec![start], literals, &globals.iter().copied().collect()) {
            self.add_rule(pattern.clone(), body, UNBOUND_HINT);
        }
        let goal = pattern.negative();
        bodies.into_iter().map(|body| [body, vec![goal.clone()]].concat()).collect()
    }

    /// The `globals` that no positive atom of `literals` binds.
    fn unmatched(&mut self, literals: &[ast::Literal], globals: &[Variable]) -> Vec<Variable> {
        let mut due: Vec<&Term> = Vec::new();
        for literal in literals {
            if let ast::Literal::Atom { atom, negated: false, .. } = literal
                && !self.lowerer.built_in.contains(&atom.signature())
            {
                due.extend(&atom.arguments);
            }
        }
        let mut unmatched = globals.to_vec();
        while let Some(term) = due.pop() {
            if let TermKind::Variable(name) = &term.kind {
                let matched = self.variable(name, term.span);
                unmatched.retain(|global| *global != matched);
            }
            due.extend(term.operands().iter().filter(|_| term.is_structure()));
        }
        unmatched
    }

    /// Whether De Morgan's law applies. It would turn the double negation of a recursive atom into a positive loop.
    fn splits(&mut self, literals: &[ast::Literal], globals: &[Variable]) -> bool {
        let terms = || literals.iter().flat_map(ast::Literal::terms);
        let is_closed = self.variables(terms()).iter().all(|variable| globals.contains(variable))
            && !terms().any(|term| term.has_interval() || term.has(&|inner| self.is_wildcard(inner)));
        let is_simple = |literal: &ast::Literal| match literal {
            ast::Literal::Atom { atom, negated, .. } => !(*negated && self.is_recursive_atom(atom)),
            _ => matches!(literal, ast::Literal::Constant(_) | ast::Literal::Comparison { .. }),
        };
        is_closed && literals.iter().all(is_simple)
    }

    pub fn is_recursive_atom(&self, atom: &Atom) -> bool {
        self.lowerer.rules.named.get(&atom.signature()).is_some_and(|predicate| self.is_recursive(*predicate))
    }

    /// `bodies` with `literal : condition`.
    pub fn require(
        &mut self,
        bodies: Bodies,
        literal: &ast::Literal,
        condition: &[ast::Literal],
        globals: &[Variable],
        span: Span,
        outer: &Set<Variable>,
    ) -> Bodies {
        let is_recursive =
            |literal: &ast::Literal| literal.atoms().into_iter().any(|(atom, _)| self.is_recursive_atom(atom));
        let is_positive = !matches!(literal, ast::Literal::Atom { negated: true, .. });
        if is_positive && is_recursive(literal) && !condition.iter().any(is_recursive) {
            let all_hold = self.count_off(&bodies, literal, condition, globals, span);
            return self.expand(bodies, &all_hold, outer);
        }
        let exception = [condition, &[ast::Literal::Not(vec![literal.clone()], span)]].concat();
        let before = self.rules().predicates.len();
        let bodies = self.negate(bodies, &exception, globals, span, outer);
        self.name_exceptions(before, span);
        bodies
    }

    /// The parts made for a conditional literal hold where it fails.
    fn name_exceptions(&mut self, first: usize, span: Span) {
        let text = self.origin.source.slice(span).split_whitespace().collect::<Vec<&str>>().join(" ");
        let mut own = self.rules().predicates[first..].iter_mut().filter(|predicate| predicate.signature.name == text);
        if let Some(exception) = own.next() {
            exception.signature.name = format!("an exception to {text}");
        }
        for literal in own {
            literal.signature.name = format!("the literal of {text}");
        }
    }

    /// Checks the instances one after the other, in their order. Under two negations a loop that only
    /// supports itself would be undefined, and not false.
    fn count_off(
        &mut self,
        bodies: &Bodies,
        literal: &ast::Literal,
        condition: &[ast::Literal],
        globals: &[Variable],
        span: Span,
    ) -> Vec<ast::Literal> {
        let variable = |name: &str| Term::variable(format!("#{name}{}", span.start), span);
        let (group, locals): (Vec<Term>, Vec<Term>) =
            named_variables(std::iter::once(literal).chain(condition).flat_map(ast::Literal::outer_terms))
                .into_iter()
                .partition(|term| self.variables([term]).iter().all(|own| globals.contains(own)));
        let unique = self.rules().predicates.len();
        let atom = |name: &str, last: Term| Atom {
            name: format!("{name} #{unique}"),
            arguments: [&group[..], &[last]].concat(),
            span,
        };
        let (instances, checked) = ("instance of a condition", "instances that hold");
        let count = |result: Term, test: Option<ast::Literal>| {
            let body = std::iter::once(atom(instances, variable("other")).positive()).chain(test).collect();
            let elements = vec![Element { tuple: vec![variable("other")], body }];
            ast::Literal::Aggregate(Aggregate {
                function: Function::Count,
                elements,
                guards: vec![(Comparator::Equal, result)],
                span,
            })
        };
        let mut own = locals;
        let used = named_variables(literal.outer_terms());
        own.retain(|local| used.iter().any(|term| self.variables([term]) == self.variables([local])));
        let instance = Term::apply(Former::Compound(TUPLE.to_owned()), own, span);
        let domain = self.domain(globals, bodies);
        let step = [
            atom(instances, variable("this")).positive(),
            count(
                variable("before"),
                Some(ast::Literal::compare(variable("other"), Comparator::Less, variable("this"))),
            ),
            ast::Literal::compare(variable("this"), Comparator::Equal, instance.clone()),
            atom(checked, variable("before")).positive(),
            literal.clone(),
        ];
        let next = Term::binary(BinaryOp::Add, variable("before"), Term::value(1, span));
        let counter = self.rules().predicate(&atom(checked, variable("all")).signature());
        self.recursive.insert(counter);
        self.define_atom(&atom(instances, instance), vec![domain.clone()], condition);
        self.define_atom(&atom(checked, Term::value(0, span)), vec![domain], &[]);
        self.define_atom(&atom(checked, next), Vec::new(), &step);
        vec![count(variable("all"), None), atom(checked, variable("all")).positive()]
    }

    fn define_atom(&mut self, head: &Atom, start: Vec<Literal>, body: &[ast::Literal]) {
        let predicate = self.rules().predicate(&head.signature());
        self.define(predicate, &head.arguments, start, body);
    }
}
