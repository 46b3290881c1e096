//! The grammar of bodies.

use super::Dialect;
use super::ast::{Atom, Former, Literal, Term, negation};
use super::lexer::Kind;
use super::prolog::{as_arithmetic, as_structure};
use super::tokens::{Parsed, Tokens};
use super::words::{comparator, function};
use crate::base::functions::Builtin;
use crate::base::{Diagnostic, Span, Truth};

pub const MAX_BODY_LITERALS: usize = 256;

pub fn any_of(mut alternatives: Vec<Vec<Literal>>) -> Vec<Literal> {
    if alternatives.len() == 1 { alternatives.remove(0) } else { vec![Literal::Or(alternatives)] }
}

impl Tokens<'_> {
    pub fn body(&mut self) -> Parsed<Vec<Literal>> {
        let start = self.peek().span;
        let body = if self.dialect == Dialect::Prolog { self.alternatives()? } else { self.clingo_body()? };
        if body.iter().map(Literal::size).sum::<usize>() > MAX_BODY_LITERALS {
            let problem =
                Diagnostic::error(format!("this body is longer than the limit of {MAX_BODY_LITERALS} literals"));
            return Err(self.source.place(start, problem.hint("move a part of it to a rule of its own")));
        }
        Ok(body)
    }

    /// A condition goes on to the next `;`.
    fn clingo_body(&mut self) -> Parsed<Vec<Literal>> {
        let is_clingo = self.dialect == Dialect::Clingo;
        let mut body = Vec::new();
        while !(is_clingo && self.spelling(0) == ".") {
            let start = self.peek().span;
            let literals = self.group()?;
            let is_conditional = self.eat(":");
            if is_conditional {
                let condition = self.conjunction()?;
                let span = self.since(start);
                body.extend(
                    literals.into_iter().map(|own| Literal::Conditional(Box::new(own), condition.clone(), span)),
                );
            } else {
                body.extend(literals);
            }
            if self.spelling(0) == ";" && !is_clingo && !is_conditional {
                let problem = Diagnostic::error("`;` between literals means \"and\" to clingo, and \"or\" to Prolog");
                let hint =
                    "write `,` for \"and\", or `(a ; b)` for \"or\"; or pass --dialect clingo or --dialect prolog";
                return Err(self.here(problem.hint(hint)));
            }
            if self.spelling(0) == "->" {
                let problem = Diagnostic::error("an if-then-else needs parentheses around it");
                return Err(self.here(problem.hint("write `(a -> b ; c)`, or pass --dialect prolog")));
            }
            if !self.eat(",") && !self.eat(";") {
                break;
            }
        }
        Ok(body)
    }

    /// Prolog's `;` and `->`.
    fn alternatives(&mut self) -> Parsed<Vec<Literal>> {
        let mut alternatives = Vec::new();
        loop {
            let start = self.peek().span;
            let first = self.conjunction()?;
            let span = self.since(start);
            if self.eat("->") {
                if let Some(variable) = self.variable_bound_in(span) {
                    let note = Diagnostic::note(
                        "every value that the condition gives this variable counts; Prolog takes the first",
                    );
                    self.warn(variable, note);
                }
                alternatives.push([first.clone(), self.conjunction()?].concat());
                if self.eat(";") {
                    alternatives.push([vec![Literal::Not(first, span)], self.nested(Self::alternatives)?].concat());
                }
                return Ok(any_of(alternatives));
            }
            alternatives.push(first);
            if !self.eat(";") {
                return Ok(any_of(alternatives));
            }
        }
    }

    pub fn conjunction(&mut self) -> Parsed<Vec<Literal>> {
        Ok(self.list(Self::group)?.concat())
    }

    /// A literal, or several in parentheses.
    pub fn group(&mut self) -> Parsed<Vec<Literal>> {
        if self.is_at_negation() {
            self.negated()
        } else if self.level().any(|(_, spelling)| spelling == "{" || function(spelling).is_some()) {
            self.aggregate().map(|aggregate| vec![aggregate])
        } else if self.is_at_comparison() {
            self.comparisons()
        } else if self.eat("(") {
            let literals = self.nested(Self::alternatives)?;
            self.expect(")").map(|()| literals)
        } else if self.is_at_call("aggregate_all") {
            self.nested(Self::aggregate_all).map(|aggregate| vec![aggregate])
        } else if self.is_at_call("forall") {
            self.nested(Self::for_all)
        } else {
            self.atom_literals().map(|literals| any_of(literals.into_iter().map(|literal| vec![literal]).collect()))
        }
    }

    /// Whether `name` is followed by goals. With plain arguments it is a predicate like any other.
    fn is_at_call(&self, name: &str) -> bool {
        let has_goal = || {
            (2..)
                .take_while(|distance| self.ahead(*distance).kind != Kind::End)
                .map(|distance| self.spelling(distance))
                .take_while(|next| *next != ")")
                .any(|next| next == "(" || comparator(next).is_some())
        };
        self.dialect != Dialect::Clingo && self.spelling(0) == name && self.spelling(1) == "(" && has_goal()
    }

    fn for_all(&mut self) -> Parsed<Vec<Literal>> {
        let start = self.advance().span;
        self.expect("(")?;
        let condition = self.group()?;
        self.expect(",")?;
        let literals = self.group()?;
        self.expect(")")?;
        let span = self.since(start);
        let literal = if let [only] = &literals[..] { only.clone() } else { Literal::Or(vec![literals]) };
        Ok(vec![Literal::Conditional(Box::new(literal), condition, span)])
    }

    fn is_at_comparison(&self) -> bool {
        let is_term = matches!(self.peek().kind, Kind::Number | Kind::Variable) && self.spelling(1) != "(";
        is_term || self.spelling(0) == "@" || self.level().skip(1).any(|(_, spelling)| comparator(spelling).is_some())
    }

    pub fn is_at_negation(&self) -> bool {
        let is_operand = self.ahead(1).kind == Kind::End || matches!(self.spelling(1), "," | ")" | ":-");
        matches!(self.spelling(0), "not" | "tnot" | "\\+") && !is_operand && comparator(self.spelling(1)).is_none()
    }

    pub fn built_in(&self, atom: &Atom) -> Option<Truth> {
        match (atom.name.as_str(), atom.arguments.len()) {
            _ if self.dialect == Dialect::Clingo => None,
            ("true", 0) => Some(Truth::True),
            ("fail" | "false", 0) => Some(Truth::False),
            ("undefined", 0) => Some(Truth::Undefined),
            _ => None,
        }
    }

    /// One for each choice from the atom's pools.
    fn atom_literals(&mut self) -> Parsed<Vec<Literal>> {
        if self.level().count() == 1
            && let Some((_, truth)) =
                [("#true", Truth::True), ("#false", Truth::False)].into_iter().find(|(word, _)| self.eat(word))
        {
            return Ok(vec![Literal::Constant(truth)]);
        }
        let test =
            [("#true", Truth::True), ("#undefined", Truth::Undefined)].into_iter().find(|(word, _)| self.eat(word));
        let atoms = self.atoms()?;
        let literal = |atom: Atom| match (self.built_in(&atom), test.map(|(_, truth)| truth)) {
            (Some(truth), None) => Literal::Constant(truth),
            (Some(truth), Some(wanted)) => Literal::Constant(if truth == wanted { Truth::True } else { Truth::False }),
            (None, test) => Literal::Atom { atom, negated: false, test },
        };
        Ok(atoms.into_iter().map(literal).collect())
    }

    fn negated(&mut self) -> Parsed<Vec<Literal>> {
        self.advance();
        let start = self.peek().span;
        let is_bracketed = self.spelling(0) == "(" && !self.is_at_comparison();
        let literals = self.nested(Self::group)?;
        let span = self.since(start);
        Ok(match &literals[..] {
            // A pool makes a rule for each choice, so the negation is within them.
            [Literal::Or(choices)] if !is_bracketed => {
                any_of(choices.iter().map(|choice| vec![negation(choice.clone(), span)]).collect())
            }
            _ => vec![negation(literals, span)],
        })
    }

    /// A chain such as `1 < X < 5`, or a test on texts.
    fn comparisons(&mut self) -> Parsed<Vec<Literal>> {
        let mut terms = vec![self.term()?];
        let mut spellings = Vec::new();
        while comparator(self.spelling(0)).is_some() {
            spellings.push(self.source.slice(self.advance().span));
            terms.push(self.term()?);
        }
        if spellings.is_empty() {
            if !matches!(terms[0].former(), Some(Former::Call(function)) if Builtin::is_test(*function)) {
                return Err(self.unexpected("a comparison such as `=` or `<`"));
            }
            spellings.push("!=");
            terms.push(Term::value(0, Span::default()));
        }
        let chain = |terms: Vec<Term>| -> Vec<Literal> {
            terms.windows(2).zip(&spellings).map(|(sides, spelling)| self.comparison(sides, spelling)).collect()
        };
        Ok(any_of(self.unpool(terms)?.into_iter().map(chain).collect()))
    }

    fn comparison(&self, sides: &[Term], spelling: &str) -> Literal {
        let evaluates =
            matches!(spelling, "<" | "=<" | "<=" | ">" | ">=" | "=:=" | "=\\=") && self.dialect == Dialect::Prolog;
        let read = |side: &Term| {
            if evaluates { as_arithmetic(side.clone(), self.dialect) } else { as_structure(side.clone(), self.dialect) }
        };
        let right = match spelling {
            "is" => Term::apply(Former::Is, vec![as_arithmetic(sides[1].clone(), self.dialect)], sides[1].span),
            _ => read(&sides[1]),
        };
        let binds = matches!(spelling, "=" | "is") || spelling == "==" && self.dialect == Dialect::Clingo;
        Literal::Comparison {
            op: comparator(spelling).expect("the caller saw one"),
            left: read(&sides[0]),
            right,
            binds,
        }
    }
}
