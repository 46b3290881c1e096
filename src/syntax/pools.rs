//! Writing out pools: `p(a; b)` stands for `p(a)` and for `p(b)`.

use super::ast::{Former, Term};
use super::tokens::{Parsed, Tokens};
use crate::base::Diagnostic;

const MAX_VARIANTS: usize = 100_000;

impl Tokens<'_> {
    /// `terms` with each choice from their pools.
    pub fn unpool(&self, terms: Vec<Term>) -> Parsed<Vec<Vec<Term>>> {
        let mut variants = vec![Vec::with_capacity(terms.len())];
        for term in terms {
            let span = term.span;
            let mut choices = self.choices(term)?;
            if variants.len() * choices.len() > MAX_VARIANTS {
                let problem = Diagnostic::error("these pools stand for more variants than the limit of 100,000");
                return Err(self.source.place(span, problem));
            }
            if let ([only], 1) = (&mut variants[..], choices.len()) {
                only.append(&mut choices);
                continue;
            }
            let extend = |variant: &Vec<Term>| -> Vec<Vec<Term>> {
                choices.iter().map(|choice| variant.iter().chain([choice]).cloned().collect()).collect()
            };
            variants = variants.iter().flat_map(extend).collect();
        }
        Ok(variants)
    }

    fn choices(&self, term: Term) -> Parsed<Vec<Term>> {
        let Some(former) = term.former().filter(|_| term.has(&|inner| inner.former() == Some(&Former::Pool))) else {
            return Ok(vec![term]);
        };
        let operands = term.operands().to_vec();
        if *former == Former::Pool {
            let choices: Vec<Vec<Term>> =
                operands.into_iter().map(|operand| self.choices(operand)).collect::<Parsed<_>>()?;
            return Ok(choices.concat());
        }
        Ok(self
            .unpool(operands)?
            .into_iter()
            .map(|operands| Term::apply(former.clone(), operands, term.span))
            .collect())
    }
}
