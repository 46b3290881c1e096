//! The grammar of aggregates: clingo's, its counts in braces, and Prolog's `aggregate_all`.

use super::ast::{Aggregate, Comparator, Element, Former, Function, Literal, Term, named_variables};
use super::prolog::as_arithmetic;
use super::tokens::{Parsed, Tokens};
use super::words::{comparator, function};
use crate::base::Diagnostic;

impl Tokens<'_> {
    /// A bound without a comparison may be reached.
    pub fn aggregate(&mut self) -> Parsed<Literal> {
        let mut guards = Vec::new();
        if self.spelling(0) != "{" && function(self.spelling(0)).is_none() {
            let bound = self.bound()?;
            guards.push((self.guard_comparator().mirrored(), bound));
        }
        let start = self.peek().span;
        let named = function(self.spelling(0)).inspect(|_| _ = self.advance());
        let only_positive = named == Some(Function::Sum) && self.eat("+");
        self.expect("{")?;
        let mut elements = Vec::new();
        while !self.eat("}") {
            elements.extend(self.nested(if named.is_some() { Self::elements } else { Self::counted_literals })?);
            if self.spelling(0) != "}" {
                self.expect(";")?;
            }
        }
        let span = self.since(start);
        for Element { tuple, body } in elements.iter_mut().filter(|_| only_positive) {
            body.push(Literal::compare(tuple[0].clone(), Comparator::Greater, Term::value(0, span)));
        }
        if self.level().next().is_some() {
            guards.push((self.guard_comparator(), self.bound()?));
        }
        if guards.is_empty() {
            let problem = Diagnostic::error("this aggregate is compared with nothing");
            return Err(self.source.place(span, problem.hint("write `N = #count{ ... }` or `#count{ ... } > 2`")));
        }
        Ok(Literal::Aggregate(Aggregate { function: named.unwrap_or(Function::Count), elements, guards, span }))
    }

    fn guard_comparator(&mut self) -> Comparator {
        comparator(self.spelling(0)).inspect(|_| _ = self.advance()).unwrap_or(Comparator::LessOrEqual)
    }

    fn bound(&mut self) -> Parsed<Term> {
        let term = self.term()?;
        if term.has(&|inner| inner.former() == Some(&Former::Pool)) {
            return Err(self
                .source
                .place(term.span, Diagnostic::error("a pool as the bound of an aggregate is not supported")));
        }
        Ok(term)
    }

    fn condition(&mut self) -> Parsed<Vec<Literal>> {
        if self.eat(":") && !matches!(self.spelling(0), ";" | "}") { self.conjunction() } else { Ok(Vec::new()) }
    }

    fn elements(&mut self) -> Parsed<Vec<Element>> {
        let tuple = self.list(Self::term)?;
        let body = self.condition()?;
        Ok(self.unpool(tuple)?.into_iter().map(|tuple| Element { tuple, body: body.clone() }).collect())
    }

    /// In bare braces each literal that holds counts once.
    fn counted_literals(&mut self) -> Parsed<Vec<Element>> {
        let span = self.peek().span;
        let literals = self.group()?;
        let condition = self.condition()?;
        let choices = if let [Literal::Or(choices)] = &literals[..] { choices.clone() } else { vec![literals] };
        let element = |mut body: Vec<Literal>| {
            body.iter_mut().for_each(Literal::name_wildcards);
            let mut tuple = Vec::new();
            if let [Literal::Atom { atom, negated, .. }] = &mut body[..] {
                let mut equations = Vec::new();
                // An interval must have one value in the atom and in its tuple.
                for argument in atom.arguments.iter_mut().filter(|argument| argument.has_interval()) {
                    let variable = Term::variable(format!("_{}", argument.span.start), argument.span);
                    equations.push(Literal::compare(
                        variable.clone(),
                        Comparator::Equal,
                        std::mem::replace(argument, variable),
                    ));
                }
                tuple.push(Term::value(format!("{negated} {}", atom.name), span));
                tuple.extend(atom.arguments.iter().cloned());
                body.extend(equations);
            } else {
                tuple.push(Term::value(span.start as i64, span));
                tuple.extend(named_variables(body.iter().flat_map(Literal::outer_terms)));
            }
            Element { tuple, body: [body, condition.clone()].concat() }
        };
        Ok(choices.into_iter().map(element).collect())
    }

    /// It ranges over the solutions of its goal, so the tuple has all the variables.
    pub fn aggregate_all(&mut self) -> Parsed<Literal> {
        let start = self.advance().span;
        self.expect("(")?;
        let Some(function) = function(&format!("#{}", self.spelling(0))) else {
            return Err(
                self.unsupported("this kind of `aggregate_all` is", "there are count, sum(X), min(X) and max(X)")
            );
        };
        self.advance();
        let mut tuple = vec![Term::value(1, start)];
        if function != Function::Count {
            self.expect("(")?;
            tuple[0] = as_arithmetic(self.bound()?, self.dialect);
            self.expect(")")?;
        }
        self.expect(",")?;
        let mut goal = self.group()?;
        self.expect(",")?;
        let result = self.bound()?;
        self.expect(")")?;
        goal.iter_mut().for_each(Literal::name_wildcards);
        let choices = if let [Literal::Or(choices)] = &goal[..] { choices.clone() } else { vec![goal] };
        let element = |(number, body): (i64, Vec<Literal>)| {
            let binding = body.iter().filter(|literal| !matches!(literal, Literal::Atom { negated: true, .. }));
            let variables = named_variables(binding.flat_map(Literal::outer_terms));
            Element { tuple: [tuple.clone(), vec![Term::value(number, start)], variables].concat(), body }
        };
        let elements = (0..).zip(choices).map(element).collect();
        let guards = vec![(Comparator::Equal, result)];
        Ok(Literal::Aggregate(Aggregate { function, elements, guards, span: self.since(start) }))
    }
}
