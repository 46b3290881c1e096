//! The grammar of terms. A functor stays a compound term named `@functor` until its types are known.

use super::cursor::Cursor;
use super::functors::is_functor;
use super::lexer::Class;
use crate::base::compound::{NIL, RECORD};
use crate::base::{Datum, MAX_FIELD_BYTES, Number};
use crate::syntax::ast::{Aggregate, Comparator, Element, Former, Function, Literal, Term, TermKind};
use crate::syntax::tokens::Parsed;

const UNARY: u8 = 10;

/// How tightly an operator binds.
pub fn binding(spelling: &str) -> Option<u8> {
    Some(match spelling {
        "lor" => 1,
        "lxor" => 2,
        "land" => 3,
        "bor" => 4,
        "bxor" => 5,
        "band" => 6,
        "bshl" | "bshr" | "bshru" => 7,
        "+" | "-" => 8,
        "*" | "/" | "%" => 9,
        "^" => 11,
        _ => return None,
    })
}

/// Whether a term starts with this word, so that no atom does.
pub fn is_keyword(word: &str) -> bool {
    is_functor(word) || matches!(word, "as" | "autoinc" | "bnot" | "lnot" | "count" | "sum" | "mean" | "nil")
}

impl Cursor<'_> {
    pub fn term(&mut self) -> Parsed<Term> {
        self.operation(0)
    }

    fn compound(&self, name: impl Into<String>, operands: Vec<Term>, first: usize) -> Term {
        Term::apply(Former::Compound(name.into()), operands, self.since(first))
    }

    /// Takes the operators that bind at least as tightly as `least`.
    fn operation(&mut self, least: u8) -> Parsed<Term> {
        let first = self.at;
        let depth = self.depth;
        let mut left = self.operand()?;
        while let Some(own) = binding(self.spelling(0)).filter(|own| *own >= least) {
            let operator = &self.advance().text;
            self.deepen()?;
            let right = self.operation(UNARY.min(own + 1))?;
            left = self.compound(format!("@{operator}"), vec![left, right], first);
        }
        self.depth = depth;
        Ok(left)
    }

    fn operand(&mut self) -> Parsed<Term> {
        let first = self.at;
        let is_call = self.spelling(1) == "(";
        let (name, operands) = match (self.peek().class, self.spelling(0)) {
            (Class::Number, digits) if digits.ends_with('u') => ("@as unsigned".to_owned(), vec![self.number("")?]),
            (Class::Number, _) => return self.number(""),
            (Class::Quoted, _) => return self.text().map(|text| Term::value(text, self.since(first))),
            (_, "-") if self.ahead(1).class == Class::Number && self.spelling(2) != "^" => {
                self.advance();
                return self.number("-");
            }
            (_, "(") => {
                self.advance();
                let inner = self.nested(Self::term)?;
                return self.expect(")").map(|()| inner);
            }
            (_, "count" | "sum" | "mean") => return self.nested(Self::aggregate),
            (_, "min" | "max") if !is_call || !self.past_parentheses(1).1 => return self.nested(Self::aggregate),
            (_, "-" | "bnot" | "lnot") => {
                (format!("@{}", self.advance().text), vec![self.nested(|cursor| cursor.operation(UNARY))?])
            }
            (_, "[") => (RECORD.to_owned(), self.enclosed(["[", "]"], Self::term)?),
            (_, "nil") => self.expect("nil").map(|()| (NIL.to_owned(), Vec::new()))?,
            (_, "$") if self.ahead(1).class == Class::Word => {
                self.advance();
                let branch = format!("${}", self.name("a branch")?);
                (branch, if self.spelling(0) == "(" { self.enclosed(["(", ")"], Self::term)? } else { Vec::new() })
            }
            (_, "$" | "autoinc") => {
                return Err(self.unsupported(
                    "counters are",
                    "their values depend on the order of evaluation; use a record as the identity",
                ));
            }
            (_, "@") => return Err(self.unsupported("user-defined functors are", "write the function as rules")),
            (_, "as") => self.nested(Self::cast)?,
            (Class::Word, name) if is_call && is_functor(name) => {
                (format!("@{}", self.advance().text), self.enclosed(["(", ")"], Self::term)?)
            }
            (Class::Word, name) if is_call => {
                return Err(self.peek().place.error(format!("there is no functor `{name}`")));
            }
            (Class::Word, name) => {
                self.advance();
                return Ok(Term::variable(name, self.since(first)));
            }
            _ => return Err(self.unexpected("a term")),
        };
        Ok(self.compound(name, operands, first))
    }

    fn cast(&mut self) -> Parsed<(String, Vec<Term>)> {
        self.advance();
        self.expect("(")?;
        let operand = self.term()?;
        self.expect(",")?;
        let name = format!("@as {}", self.name("a type")?);
        self.expect(")").map(|()| (name, vec![operand]))
    }

    pub fn text(&mut self) -> Parsed<String> {
        if self.peek().class != Class::Quoted || self.spelling(0).len() > MAX_FIELD_BYTES {
            return Err(self.unexpected("a text in quotes, of at most 16 MiB"));
        }
        let quoted = &self.advance().text;
        let mut characters = quoted[1..quoted.len() - 1].chars();
        let mut text = String::new();
        while let Some(character) = characters.next() {
            match (character == '\\').then(|| characters.next()).flatten() {
                None => text.push(character),
                Some('n') => text.push('\n'),
                Some('r') => text.push('\r'),
                Some('t') => text.push('\t'),
                Some(same @ ('"' | '\'' | '\\')) => text.push(same),
                Some(other) => text.extend(['\\', other]),
            }
        }
        Ok(text)
    }

    pub fn integer(&mut self) -> Parsed<i64> {
        match self.number("")?.kind {
            TermKind::Value(Datum::Integer(integer)) => Ok(integer),
            _ => Err(self.place_since(self.at - 1).error("expected an integer")),
        }
    }

    fn number(&mut self, sign: &str) -> Parsed<Term> {
        let first = self.at - sign.len();
        let written = self.advance().text.trim_end_matches('u');
        let integer =
            |digits: &str, radix: u32| i64::from_str_radix(&format!("{sign}{digits}"), radix).ok().map(Datum::Integer);
        let value = match (written.split_at_checked(2), written.parse::<std::net::Ipv4Addr>()) {
            (Some(("0x", digits)), _) => integer(digits, 16),
            (Some(("0b", digits)), _) => integer(digits, 2),
            (_, Ok(address)) => Some(address.to_bits().into()),
            _ if written.contains('.') => format!("{sign}{written}")
                .parse()
                .ok()
                .and_then(Number::from_f64)
                .map(|number| Datum::written(number, true)),
            _ => integer(written, 10),
        };
        let value = value.ok_or_else(|| self.place_since(first).error("this is no number from -2^63 to 2^63 - 1"))?;
        Ok(Term::value(value, self.since(first)))
    }

    /// The tuple has only the target so far. A mean is a sum divided by a count.
    fn aggregate(&mut self) -> Parsed<Term> {
        let first = self.at;
        let word = &*self.advance().text;
        let outer = std::mem::take(&mut self.hoisted);
        let target = if word == "count" { Term::value(1, self.since(first)) } else { self.term()? };
        self.expect(":")?;
        let mut body = if self.eat("{") {
            let literals = self.disjunction()?;
            self.expect("}").map(|()| literals)?
        } else {
            vec![self.atom()?.positive()]
        };
        body.extend(std::mem::replace(&mut self.hoisted, outer));
        let span = self.since(first);
        let mut hoist = |function: Function, target: Term| {
            let result = Term::variable(format!("#{function:?}{first}"), span);
            let elements = vec![Element { tuple: vec![target], body: body.clone() }];
            self.hoisted.push(Literal::Aggregate(Aggregate {
                function,
                elements,
                guards: vec![(Comparator::Equal, result.clone())],
                span,
            }));
            result
        };
        Ok(match word {
            "count" => hoist(Function::Count, target),
            "sum" => hoist(Function::Sum, target),
            "min" => hoist(Function::Min, target),
            "max" => hoist(Function::Max, target),
            _ => {
                let parts = vec![hoist(Function::Sum, target.clone()), hoist(Function::Count, target)];
                self.hoisted.push(Literal::compare(parts[1].clone(), Comparator::NotEqual, Term::value(0, span)));
                self.compound("@mean", parts, first)
            }
        })
    }
}
