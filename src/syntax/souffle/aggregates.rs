//! What an aggregate's variables stand for.
//!
//! One that is bound outside picks the group, unless it is in the target. One that only stands outside is a
//! witness, and takes the values that give the least or greatest. All others are the aggregate's own.

use super::lexer::Place;
use crate::base::Set;
use crate::syntax::ast::{Aggregate, Comparator, Function, Literal, Term, TermKind, named_variables};
use crate::syntax::tokens::Parsed;

type Names = Set<String>;

fn names<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Names {
    let mut names = Names::default();
    for term in terms {
        term.visit_variables(&mut |name, _| names.extend((name != "_").then(|| name.to_owned())));
    }
    names
}

/// Adds what the positive atoms and equations of `body` bind.
fn ground(body: &[Literal], bound: &mut Names) {
    loop {
        let before = bound.len();
        for literal in body {
            match literal {
                Literal::Atom { negated: false, .. } | Literal::Aggregate(_) => {
                    bound.extend(names(literal.outer_terms()))
                }
                Literal::Comparison { binds: true, left, right, .. } => {
                    for (known, other) in [(left, right), (right, left)] {
                        if names([known]).is_subset(bound) {
                            bound.extend(names([other]));
                        }
                    }
                }
                Literal::Or(alternatives) => alternatives.iter().for_each(|inner| ground(inner, bound)),
                _ => {}
            }
        }
        if bound.len() == before {
            return;
        }
    }
}

pub struct Scopes<'a> {
    place: &'a Place,
    renamed: usize,
}

impl<'a> Scopes<'a> {
    pub fn resolve(place: &'a Place, head: &[Term], body: &mut Vec<Literal>) -> Parsed<()> {
        Self { place, renamed: 0 }.within(body, names(head), Names::default())
    }

    fn within(&mut self, body: &mut Vec<Literal>, mut outside: Names, mut bound: Names) -> Parsed<()> {
        outside.extend(names(body.iter().flat_map(Literal::outer_terms)));
        ground(body, &mut bound);
        let mut position = 0;
        while position < body.len() {
            match &mut body[position] {
                Literal::Or(alternatives) => {
                    alternatives.iter_mut().try_for_each(|inner| self.within(inner, outside.clone(), bound.clone()))?
                }
                Literal::Not(inner, _) => self.within(inner, outside.clone(), bound.clone())?,
                Literal::Aggregate(aggregate) => {
                    let witnessing = self.aggregate(aggregate, &outside, &bound)?;
                    outside.extend(names(witnessing.iter().flat_map(Literal::outer_terms)));
                    body.extend(witnessing);
                    ground(body, &mut bound);
                }
                _ => {}
            }
            position += 1;
        }
        Ok(())
    }

    /// Gives the aggregate its own variables and its tuple. Returns the literals that bind its witnesses.
    fn aggregate(&mut self, aggregate: &mut Aggregate, outside: &Names, bound: &Names) -> Parsed<Vec<Literal>> {
        let element = &aggregate.elements[0];
        let target = names(&element.tuple);
        let all = names(aggregate.inner_terms());
        let own: Names = all.iter().filter(|name| !bound.contains(*name) || target.contains(*name)).cloned().collect();
        let witnesses: Names = &(&own & outside) - bound;
        let mut witnessing = Vec::new();
        if let Some(witness) = witnesses.iter().min() {
            if !matches!(aggregate.function, Function::Min | Function::Max) {
                let problem =
                    format!("`{witness}` stands outside this aggregate, but only `min` and `max` have witnesses");
                return Err(self.place.at(aggregate.span).error(problem).hint("bind it outside too"));
            }
            witnessing = element.body.clone();
            witnessing.push(Literal::compare(
                element.tuple[0].clone(),
                Comparator::Equal,
                aggregate.guards[0].1.clone(),
            ));
            self.rename(&mut witnessing, &mut [], &(&own - &witnesses));
        }
        let element = &mut aggregate.elements[0];
        self.rename(&mut element.body, &mut element.tuple, &own);
        let group = &all - &own;
        self.within(&mut element.body, &group | &names(&element.tuple), group.clone())?;
        if matches!(aggregate.function, Function::Count | Function::Sum) {
            for literal in
                element.body.iter_mut().filter(|literal| matches!(literal, Literal::Atom { negated: false, .. }))
            {
                literal.rewrite_terms(&mut |term| self.name_wildcard(term));
            }
            let variables = named_variables(element.body.iter().flat_map(Literal::outer_terms));
            element.tuple.extend(variables.into_iter().filter(|variable| names([variable]).is_disjoint(&group)));
        }
        Ok(witnessing)
    }

    fn name_wildcard(&mut self, term: &mut Term) {
        if matches!(&term.kind, TermKind::Variable(name) if name == "_") {
            self.renamed += 1;
            term.kind = TermKind::Variable(format!("_'{}", self.renamed));
        }
    }

    fn rename(&mut self, literals: &mut [Literal], terms: &mut [Term], chosen: &Names) {
        self.renamed += 1;
        let mut change = |term: &mut Term| match &mut term.kind {
            TermKind::Variable(name) if chosen.contains(name) => *name = format!("{name}'{}", self.renamed),
            _ => {}
        };
        for literal in literals {
            literal.rewrite_terms(&mut change);
        }
        for term in terms {
            term.rewrite(&mut change);
        }
    }
}
