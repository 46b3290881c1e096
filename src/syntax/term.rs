//! The grammar of terms and atoms.

use super::Dialect;
use super::ast::{Atom, Former, Term, TermKind};
use super::lexer::Kind;
use super::prolog::{as_structure, function};
use super::tokens::{Parsed, Tokens};
use crate::base::arithmetic::{BinaryOp, BitOp, UnaryOp};
use crate::base::compound::{EMPTY_LIST, TUPLE};
use crate::base::functions::{Builtin, compile};
use crate::base::{Datum, Diagnostic, MAX_ARITY, Number, Span};

/// How tightly `**` binds. It alone groups to the right.
const POWER: u8 = 6;

/// An operator, and how tightly it binds.
fn operator(spelling: &str, dialect: Dialect) -> Option<(BinaryOp, u8)> {
    Some(match spelling {
        "^" if dialect == Dialect::Clingo => (BinaryOp::Bits(BitOp::Xor), 1),
        "?" => (BinaryOp::Bits(BitOp::Or), 2),
        "&" => (BinaryOp::Bits(BitOp::And), 3),
        "+" => (BinaryOp::Add, 4),
        "-" => (BinaryOp::Subtract, 4),
        "/\\" => (BinaryOp::Bits(BitOp::And), 4),
        "\\/" => (BinaryOp::Bits(BitOp::Or), 4),
        "xor" => (BinaryOp::Bits(BitOp::Xor), 4),
        "*" => (BinaryOp::Multiply, 5),
        "/" => (BinaryOp::Divide, 5),
        "//" => (BinaryOp::Quotient, 5),
        "div" => (BinaryOp::FloorDivide, 5),
        "\\" | "rem" => (BinaryOp::Remainder, 5),
        "mod" => (BinaryOp::Modulo, 5),
        "<<" => (BinaryOp::Bits(BitOp::ShiftLeft), 5),
        ">>" => (BinaryOp::Bits(BitOp::ShiftRight), 5),
        "**" | "^" => (BinaryOp::Power, POWER),
        _ => return None,
    })
}

fn pool(mut alternatives: Vec<Term>, span: Span) -> Term {
    if alternatives.len() == 1 { alternatives.remove(0) } else { Term::apply(Former::Pool, alternatives, span) }
}

impl Tokens<'_> {
    /// A name, with the sign of a classical negation.
    pub fn signed_name(&mut self, what: &str) -> Parsed<String> {
        let is_negative = self.ahead(1).kind == Kind::Name && self.eat("-");
        self.name(what).map(|name| if is_negative { format!("-{name}") } else { name })
    }

    /// An atom, once for each choice from its pools.
    pub fn atoms(&mut self) -> Parsed<Vec<Atom>> {
        let start = self.peek().span;
        let name = self.signed_name("a predicate's name")?;
        let alternatives = if self.spelling(0) == "(" { self.arguments()? } else { vec![Vec::new()] };
        let span = self.since(start);
        let mut atoms = Vec::new();
        for arguments in alternatives {
            if arguments.len() > MAX_ARITY {
                let problem =
                    format!("this atom has {} arguments, more than the limit of {MAX_ARITY}", arguments.len());
                return Err(self.source.place(span, Diagnostic::error(problem)));
            }
            let arguments = arguments.into_iter().map(|term| as_structure(term, self.dialect)).collect();
            atoms.extend(self.unpool(arguments)?.into_iter().map(|arguments| Atom {
                name: name.clone(),
                arguments,
                span,
            }));
        }
        Ok(atoms)
    }

    /// Lists of arguments in parentheses, with `;` between the lists.
    fn arguments(&mut self) -> Parsed<Vec<Vec<Term>>> {
        self.expect("(")?;
        let mut alternatives = Vec::new();
        loop {
            alternatives.push(if matches!(self.spelling(0), ")" | ";") { Vec::new() } else { self.list(Self::term)? });
            if self.eat(")") {
                return Ok(alternatives);
            }
            if self.dialect == Dialect::Prolog || !self.eat(";") {
                return Err(self.unexpected("`,` or `)`"));
            }
        }
    }

    pub fn term(&mut self) -> Parsed<Term> {
        let low = self.operation(0)?;
        if !self.eat("..") {
            return Ok(low);
        }
        let high = self.operation(0)?;
        let span = low.span.to(high.span);
        Ok(Term::apply(Former::Interval, vec![low, high], span))
    }

    /// Takes the operators that bind at least as tightly as `least`.
    fn operation(&mut self, least: u8) -> Parsed<Term> {
        let depth = self.depth;
        let mut left = self.operand()?;
        while let Some((op, binding)) = operator(self.spelling(0), self.dialect).filter(|(_, own)| *own >= least) {
            if self.spelling(0) == "^" && self.dialect == Dialect::Tertium {
                let problem = Diagnostic::error("`^` is exclusive or to clingo, and a power to Prolog");
                return Err(
                    self.here(problem.hint("write `xor` or `**`, or pass --dialect clingo or --dialect prolog"))
                );
            }
            self.advance();
            self.deepen()?;
            left = Term::binary(op, left, self.operation(POWER.min(binding + 1))?);
        }
        self.depth = depth;
        Ok(left)
    }

    fn operand(&mut self) -> Parsed<Term> {
        let start = self.peek().span;
        let unary = |op: UnaryOp, operand: Term| TermKind::Apply(Former::Unary(op), vec![operand]);
        let kind = match (&self.peek().kind, self.spelling(0)) {
            (Kind::Number, _) => {
                self.warn_of_date();
                self.number(start, "")?
            }
            (_, "-") if self.ahead(1).kind == Kind::Number => {
                self.advance();
                self.number(start, "-")?
            }
            (_, "-") if self.is_at_negative_name() => self.nested(Self::compound)?.kind,
            (_, sign @ ("-" | "~" | "\\")) => {
                self.advance();
                let least = if self.dialect == Dialect::Prolog { POWER } else { POWER + 1 };
                let op = if sign == "-" { UnaryOp::Negate } else { UnaryOp::Complement };
                unary(op, self.nested(|tokens| tokens.operation(least))?)
            }
            (_, "|") => {
                self.advance();
                let operand = self.nested(Self::term)?;
                self.expect("|")?;
                unary(UnaryOp::Abs, operand)
            }
            (_, "(") => self.nested(Self::parenthesised)?.kind,
            (_, "[") => self.nested(Self::bracketed)?,
            (_, "@") => self.nested(Self::call)?,
            (_, "abs") if self.spelling(1) == "(" && self.dialect == Dialect::Tertium => self.nested(Self::call)?,
            (Kind::Name | Kind::Quoted(_), _) if self.spelling(1) == "(" => self.nested(Self::compound)?.kind,
            (Kind::Name, _) => TermKind::Name(self.name("a name")?),
            (Kind::Quoted(_), _) => TermKind::Value(Datum::Text(self.name("a text")?)),
            (Kind::Variable, name) => {
                self.advance();
                TermKind::Variable(name.to_owned())
            }
            (_, name @ ("#inf" | "#sup")) => {
                return Err(self.unsupported(&format!("`{name}` is"), "#min and #max of nothing have no value here"));
            }
            _ => return Err(self.unexpected("a number, a text or a variable")),
        };
        Ok(Term { kind, span: self.since(start) })
    }

    /// Whether `-name` is a term of its own here, and not arithmetic.
    fn is_at_negative_name(&self) -> bool {
        self.ahead(1).kind == Kind::Name && self.dialect == Dialect::Clingo
    }

    fn compound(&mut self) -> Parsed<Term> {
        let start = self.peek().span;
        let name = self.signed_name("a name")?;
        let alternatives = if self.spelling(0) == "(" { self.arguments()? } else { vec![Vec::new()] };
        let span = self.since(start);
        let compound = |arguments: Vec<Term>| match arguments[..] {
            [] if !name.starts_with('-') => Term::value(name.as_str(), span),
            _ => Term::apply(Former::Compound(name.clone()), arguments, span),
        };
        Ok(pool(alternatives.into_iter().map(compound).collect(), span))
    }

    fn call(&mut self) -> Parsed<TermKind> {
        let start = self.peek().span;
        self.eat("@");
        let name = self.name("a function's name")?;
        self.expect("(")?;
        let operands = self.list(Self::term)?;
        self.expect(")")?;
        let place = |problem: Diagnostic| self.source.place(self.since(start), problem);
        let Some(former) = function(&name, operands.len(), Dialect::Tertium) else {
            let problem = format!("there is no function `@{name}` with {} arguments", operands.len());
            return Err(place(Diagnostic::error(problem).hint("the language page lists the functions")));
        };
        if let (Former::Call(Builtin::Matches), [_, Term { kind: TermKind::Value(Datum::Text(pattern)), .. }]) =
            (&former, &operands[..])
            && let Err(cause) = compile(pattern)
        {
            let cause = cause.to_string();
            let cause = cause.lines().last().unwrap_or_default().trim_start_matches("error: ");
            return Err(place(Diagnostic::error(format!("bad regular expression: {cause}"))));
        }
        Ok(TermKind::Apply(former, operands))
    }

    /// A term, a tuple, or a pool of those.
    fn parenthesised(&mut self) -> Parsed<Term> {
        let start = self.advance().span;
        let mut alternatives = Vec::new();
        loop {
            let mut members = Vec::new();
            let mut is_tuple = true;
            while !matches!(self.spelling(0), ")" | ";") && is_tuple {
                members.push(self.term()?);
                is_tuple = self.eat(",");
            }
            let span = self.since(start);
            let is_plain = members.len() == 1 && !is_tuple;
            alternatives.push(if is_plain {
                members.remove(0)
            } else {
                Term::apply(Former::Compound(TUPLE.to_owned()), members, span)
            });
            if self.dialect == Dialect::Prolog || !self.eat(";") {
                self.expect(")")?;
                return Ok(pool(alternatives, self.since(start)));
            }
        }
    }

    fn bracketed(&mut self) -> Parsed<TermKind> {
        let start = self.advance().span;
        let empty = TermKind::Apply(Former::Compound(EMPTY_LIST.to_owned()), Vec::new());
        if self.eat("]") {
            return Ok(empty);
        }
        let mut members = self.list(Self::term)?;
        members.push(if self.eat("|") { self.term()? } else { Term { kind: empty, span: start } });
        self.expect("]")?;
        Ok(TermKind::Apply(Former::List, members))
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
        Ok(TermKind::Value(Datum::written(number, digits < written.len())))
    }

    /// Looks at the three numbers that may start here.
    fn warn_of_date(&mut self) {
        let mark = self.spelling(1);
        if self.dialect != Dialect::Tertium || !matches!(mark, "-" | "/") || self.spelling(3) != mark {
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
