//! The grammar of facts, rules and subsumption.

use super::cursor::Cursor;
use super::items::ItemKind;
use super::lexer::Class;
use super::terms::{binding, is_keyword};
use crate::base::functions::Builtin;
use crate::base::{MAX_ARITY, Truth};
use crate::syntax::ast::{Atom, Comparator, Former, Function, Literal, Term, TermKind, negation};
use crate::syntax::body::{MAX_BODY_LITERALS, any_of};
use crate::syntax::tokens::Parsed;
use crate::syntax::words::comparator;

impl Cursor<'_> {
    /// One for each head and each alternative.
    pub fn clauses(&mut self) -> Parsed<Vec<ItemKind>> {
        self.hoisted.clear();
        let heads = self.list(Self::atom)?;
        if heads.len() == 1 && self.eat("<=") {
            return self.subsumption(&heads[0]).map(|best| vec![best]);
        }
        let in_heads = std::mem::take(&mut self.hoisted);
        let body = if self.eat(":-") { self.disjunction()? } else { Vec::new() };
        self.expect(".")?;
        let bodies = if let [Literal::Or(alternatives)] = &body[..] { alternatives.clone() } else { vec![body] };
        if bodies.iter().any(|body| body.iter().map(Literal::size).sum::<usize>() > MAX_BODY_LITERALS) {
            return Err(self
                .place_since(self.start)
                .error(format!("this body is longer than the limit of {MAX_BODY_LITERALS} literals")));
        }
        let clause = |head: &Atom, body: &Vec<Literal>| ItemKind::Clause(head.clone(), [&body[..], &in_heads].concat());
        Ok(heads.iter().flat_map(|head| bodies.iter().map(|body| clause(head, body))).collect())
    }

    fn subsumption(&mut self, worse: &Atom) -> Parsed<ItemKind> {
        let better = self.atom()?;
        self.expect(":-")?;
        let body = self.disjunction()?;
        self.expect(".")?;
        let hint = "only a minimum or a maximum is: `R(k,x) <= R(k,y) :- y < x.`";
        let (column, function) = table_mode(worse, &better, &body).ok_or_else(|| {
            self.place_since(self.start).error("this kind of subsumption is not supported").hint(hint)
        })?;
        Ok(ItemKind::Best(better, column, function))
    }

    pub fn atom(&mut self) -> Parsed<Atom> {
        let first = self.at;
        let name = self.name("a relation's name")?;
        let arguments = self.enclosed(["(", ")"], Self::term)?;
        if arguments.len() > MAX_ARITY {
            return Err(self
                .place_since(first)
                .error(format!("these are more arguments than the limit of {MAX_ARITY}")));
        }
        Ok(Atom { name, arguments, span: self.since(first) })
    }

    pub fn disjunction(&mut self) -> Parsed<Vec<Literal>> {
        let outer = std::mem::take(&mut self.hoisted);
        let mut alternatives = Vec::new();
        while alternatives.is_empty() || self.eat(";") {
            let literals = self.list(Self::literals)?.concat();
            alternatives.push([literals, std::mem::take(&mut self.hoisted)].concat());
        }
        self.hoisted = outer;
        Ok(any_of(alternatives))
    }

    fn literals(&mut self) -> Parsed<Vec<Literal>> {
        let first = self.at;
        let continues = |spelling: &str| comparator(spelling).is_some() || binding(spelling).is_some();
        let literal = match self.spelling(0) {
            "!" => {
                self.advance();
                negation(self.nested(Self::literals)?, self.since(first + 1))
            }
            "(" if !continues(self.spelling(self.past_parentheses(0).0)) => {
                self.advance();
                let literals = self.nested(Self::disjunction)?;
                return self.expect(")").map(|()| literals);
            }
            "true" | "false" => {
                Literal::Constant(if &*self.advance().text == "true" { Truth::True } else { Truth::False })
            }
            "match" | "contains" => self.text_test()?,
            word if self.peek().class == Class::Word && !is_keyword(word) && matches!(self.spelling(1), "(" | ".") => {
                self.atom()?.positive()
            }
            _ => {
                let left = self.term()?;
                let op =
                    comparator(self.spelling(0)).ok_or_else(|| self.unexpected("a comparison such as `=` or `<`"))?;
                self.advance();
                Literal::compare(left, op, self.term()?)
            }
        };
        Ok(vec![literal])
    }

    /// Both take the text last.
    fn text_test(&mut self) -> Parsed<Literal> {
        let Atom { name, mut arguments, span } = self.atom()?;
        if arguments.len() != 2 {
            return Err(self.place_since(self.start).at(span).error(format!("`{name}` takes 2 arguments")));
        }
        arguments.reverse();
        let function = if name == "match" { Builtin::Matches } else { Builtin::Contains };
        Ok(Literal::compare(
            Term::apply(Former::Call(function), arguments, span),
            Comparator::NotEqual,
            Term::value(0, span),
        ))
    }
}

fn table_mode(worse: &Atom, better: &Atom, body: &[Literal]) -> Option<(usize, Function)> {
    fn name(term: &Term) -> Option<&str> {
        if let TermKind::Variable(name) = &term.kind { Some(name.as_str()).filter(|name| *name != "_") } else { None }
    }
    let [Literal::Comparison { op, left, right, .. }] = body else { return None };
    let pairs = worse.arguments.iter().zip(&better.arguments).map(|(own, other)| name(own).zip(name(other)));
    let pairs: Vec<(&str, &str)> = pairs.collect::<Option<_>>().filter(|_| worse.signature() == better.signature())?;
    let [column] = (0..pairs.len()).filter(|column| pairs[*column].0 != pairs[*column].1).collect::<Vec<usize>>()[..]
    else {
        return None;
    };
    let (worse, better) = pairs[column];
    let names: crate::base::Set<&str> = pairs.iter().map(|(own, _)| *own).chain([better]).collect();
    let op = match (name(left)?, name(right)?) {
        _ if names.len() != pairs.len() + 1 || !op.is_ordering() => return None,
        sides if sides == (better, worse) => *op,
        sides if sides == (worse, better) => op.mirrored(),
        _ => return None,
    };
    Some((column, if op.holds(std::cmp::Ordering::Less) { Function::Min } else { Function::Max }))
}
