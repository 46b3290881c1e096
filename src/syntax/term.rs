//! The grammar of terms and atoms.

use super::ast::{Atom, Term, TermKind};
use super::lexer::Kind;
use super::tokens::{Parsed, Tokens};
use crate::base::arithmetic::{BinaryOp, UnaryOp};
use crate::base::{Diagnostic, MAX_ARITY, Number, Span, Value};

/// From the loosest binding to the tightest.
pub const OPERATORS: [&[(&str, BinaryOp)]; 2] = [
    &[("+", BinaryOp::Add), ("-", BinaryOp::Subtract)],
    &[
        ("*", BinaryOp::Multiply),
        ("/", BinaryOp::Divide),
        ("//", BinaryOp::Quotient),
        ("div", BinaryOp::FloorDivide),
        ("\\", BinaryOp::Remainder),
        ("rem", BinaryOp::Remainder),
        ("mod", BinaryOp::Modulo),
    ],
];

impl Tokens<'_> {
    pub fn atom(&mut self) -> Parsed<Atom> {
        let start = self.peek().span;
        if self.spelling(0) == "-" && self.ahead(1).kind == Kind::Name {
            return Err(self.unsupported("classical negation is", "write `not`, or use a predicate of its own"));
        }
        let name = self.name("a predicate's name")?;
        let mut arguments = Vec::new();
        if self.eat("(") && !self.eat(")") {
            arguments = self.list(Self::term)?;
            if !self.eat(")") {
                return Err(self.unexpected("`,` or `)`"));
            }
        }
        let span = self.since(start);
        if arguments.len() > MAX_ARITY {
            let problem = format!("this atom has {} arguments, more than the limit of {MAX_ARITY}", arguments.len());
            return Err(self.source.place(span, Diagnostic::error(problem)));
        }
        Ok(Atom { name, arguments, span })
    }

    pub fn term(&mut self) -> Parsed<Term> {
        let low = self.operation(0)?;
        if !self.eat("..") {
            return Ok(low);
        }
        let high = self.operation(0)?;
        Ok(Term { span: low.span.to(high.span), kind: TermKind::Interval(Box::new(low), Box::new(high)) })
    }

    fn operation(&mut self, level: usize) -> Parsed<Term> {
        let Some(operators) = OPERATORS.get(level) else { return self.operand() };
        let depth = self.depth;
        let mut left = self.operation(level + 1)?;
        while let Some((_, op)) = operators.iter().find(|(symbol, _)| self.eat(symbol)) {
            self.deepen()?;
            let right = self.operation(level + 1)?;
            left =
                Term { span: left.span.to(right.span), kind: TermKind::Binary(*op, Box::new(left), Box::new(right)) };
        }
        self.depth = depth;
        Ok(left)
    }

    fn operand(&mut self) -> Parsed<Term> {
        let start = self.peek().span;
        let kind = match (&self.peek().kind, self.spelling(0)) {
            (Kind::Number, _) => {
                self.warn_of_date();
                self.number(start, "")?
            }
            (_, "@") if self.spelling(1) == "float" => {
                self.advance();
                self.advance();
                TermKind::Unary(UnaryOp::Float, Box::new(self.parenthesised()?))
            }
            (_, "-") => {
                self.advance();
                match self.peek().kind {
                    Kind::Number => self.number(start, "-")?,
                    _ => TermKind::Unary(UnaryOp::Negate, Box::new(self.nested(Self::operand)?)),
                }
            }
            (_, "(") => self.parenthesised()?.kind,
            (_, "abs") if self.spelling(1) == "(" => {
                self.advance();
                TermKind::Unary(UnaryOp::Abs, Box::new(self.parenthesised()?))
            }
            (Kind::Name | Kind::Quoted(_), _) if self.spelling(1) == "(" => {
                return Err(self.unsupported("function terms are", "give the parts arguments of their own"));
            }
            (Kind::Name, _) => TermKind::Name(self.name("a name")?),
            (Kind::Quoted(_), _) => TermKind::Value(Value::Text(self.name("a text")?)),
            (Kind::Variable, name) => {
                self.advance();
                TermKind::Variable(name.to_owned())
            }
            _ => return Err(self.unexpected("a number, a text or a variable")),
        };
        Ok(Term { kind, span: self.since(start) })
    }

    fn parenthesised(&mut self) -> Parsed<Term> {
        self.expect("(")?;
        let term = self.nested(Self::term)?;
        if self.spelling(0) == "," {
            return Err(
                self.unsupported("tuples and other function terms are", "give the parts arguments of their own")
            );
        }
        self.expect(")")?;
        Ok(term)
    }

    fn number(&mut self, start: Span, sign: &str) -> Parsed<TermKind> {
        let written = self.spelling(0);
        let span = start.to(self.advance().span);
        let digits = written.bytes().take_while(u8::is_ascii_digit).count();
        let zeros = written[..digits - 1].bytes().take_while(|digit| *digit == b'0').count();
        let Some(number) = Number::parse(&format!("{sign}{}", &written[zeros..])) else {
            let problem = Diagnostic::error("this number does not fit in 64 bits").hint("in quotes it is a text");
            return Err(self.source.place(span, problem));
        };
        if zeros > 0 {
            let warning =
                Diagnostic::warning(format!("`{written}` is the number {number} here, but a text in a table"));
            self.warn(span, warning.hint("drop the zeros, or put it in quotes"));
        }
        Ok(TermKind::Value(Value::written(number, digits < written.len())))
    }

    /// Looks at the three numbers that may start here.
    fn warn_of_date(&mut self) {
        let mark = self.spelling(1);
        if !matches!(mark, "-" | "/") || self.spelling(3) != mark {
            return;
        }
        let span = self.peek().span.to(self.ahead(4).span);
        let written = self.source.slice(span);
        let parts: Result<Vec<u32>, _> = written.split(mark).map(str::parse).collect();
        let is_date = match parts.as_deref() {
            Ok([1000..=2999, 1..=12, 1..=31]) => true,
            Ok([first @ 1..=31, second @ 1..=31, 1000..=2999]) => *first.min(second) <= 12,
            _ => false,
        };
        if is_date {
            let warning = Diagnostic::warning(format!("`{written}` looks like a date, but is arithmetic"));
            self.warn(span, warning.hint("put a date in quotes, or spaces around the operators"));
        }
    }
}
