//! A query, as a predicate.

use super::Checked;
use super::constant::evaluate;
use super::ir::{Literal, Pattern, PredicateId, Role, Rule, Rules, Term};
use super::terms::compound_equations;
use crate::base::compound::LIST;
use crate::base::{Result, Source};
use crate::syntax::ast::{self, Former, TermKind};

/// A predicate with the atoms that match `atom`.
pub fn add_query(rules: &mut Rules, program: &Checked, atom: &ast::Atom, source: &Source) -> Result<PredicateId> {
    let mut pattern = QueryPattern { rules, program, source, variables: Vec::new(), body: Vec::new() };
    let arguments: Vec<Term> = atom.arguments.iter().map(|term| pattern.argument(term)).collect::<Result<_>>()?;
    let mut body = pattern.body;
    let queried = rules.predicate(&atom.signature());
    let answers = rules.add_helper(queried, arguments.len(), Role::Helper);
    body.push(Pattern::new(queried, arguments.clone()).positive());
    rules.rules.push(Rule { head: Pattern::new(answers, arguments), body, origin: None });
    Ok(answers)
}

struct QueryPattern<'a> {
    rules: &'a mut Rules,
    program: &'a Checked,
    source: &'a Source,
    /// The name of each variable so far.
    variables: Vec<&'a str>,
    /// The equations that take compound terms apart.
    body: Vec<Literal>,
}

impl<'a> QueryPattern<'a> {
    fn variable(&mut self, name: &'a str) -> Term {
        Term::Variable(self.variables.iter().position(|other| *other == name && name != "_").unwrap_or_else(|| {
            self.variables.push(name);
            self.variables.len() - 1
        }))
    }

    fn argument(&mut self, term: &'a ast::Term) -> Result<Term> {
        match &term.kind {
            TermKind::Variable(name) => Ok(self.variable(name)),
            TermKind::Apply(former, operands) if term.is_structure() && !term.is_ground() => {
                let mut parts: Vec<Term> =
                    operands.iter().map(|operand| self.argument(operand)).collect::<Result<_>>()?;
                if let Former::Compound(name) = former {
                    return Ok(self.compound(name, &parts));
                }
                let rest = parts.pop().expect("a list has a rest");
                Ok(parts.into_iter().rfold(rest, |rest, member| self.compound(LIST, &[member, rest])))
            }
            _ => Ok(self.rules.constant(evaluate(term, &self.program.constants, self.source)?)),
        }
    }

    fn compound(&mut self, name: &str, parts: &[Term]) -> Term {
        let whole = self.variable("_");
        self.body.extend(compound_equations(whole, self.rules.constant(name.into()), parts));
        whole
    }
}
