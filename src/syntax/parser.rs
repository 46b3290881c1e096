//! The grammar of statements and bodies. A bad statement is reported and skipped.

use std::sync::Arc;

use super::ast::{Aggregate, Atom, Comparator, Element, Function, Literal, Statement, StatementKind, Term};
use super::lexer::{Kind, Lexer, Token};
use super::term::OPERATORS;
use super::tokens::{Parsed, Tokens};
use crate::base::{Diagnostic, Severity, Source, Truth};

/// Reading stops after this many errors.
const MAX_ERRORS: usize = 20;
const MAX_BODY_LITERALS: usize = 256;
const MAX_STATEMENT_TOKENS: usize = 1 << 20;

/// Passes each statement of `source` to `take`, and adds what is wrong with them to `diagnostics`.
pub fn parse(source: &Arc<Source>, diagnostics: &mut Vec<Diagnostic>, mut take: impl FnMut(Statement)) {
    let mut lexer = Lexer::new(source);
    let mut tokens = Vec::new();
    let mut errors = 0;
    while errors < MAX_ERRORS {
        let lexed = read_statement(source, &mut lexer, &mut tokens);
        let mut cursor = Tokens::new(source, &tokens);
        match lexed.and_then(|()| cursor.statement()) {
            Ok(None) => {}
            Ok(Some(kind)) => {
                take(Statement { kind, source: Arc::clone(source), span: tokens[0].span.to(cursor.peek().span) })
            }
            Err(error) => {
                diagnostics.push(error);
                cursor.warnings.clear();
                errors += 1;
            }
        }
        for (span, warning) in lexer.warnings.drain(..).chain(cursor.warnings) {
            if diagnostics.iter().filter(|known| known.severity == Severity::Warning).count() < MAX_ERRORS {
                diagnostics.push(source.place(span, warning));
            }
        }
        if tokens.last().is_some_and(|last| last.span.start == source.text.len()) {
            break;
        }
    }
}

/// Parses a text that is one atom, with or without a full stop.
pub fn parse_atom(source: &Source, warnings: &mut Vec<Diagnostic>) -> Parsed<Atom> {
    let mut lexer = Lexer::new(source);
    let mut tokens = Vec::new();
    read_statement(source, &mut lexer, &mut tokens)?;
    let mut cursor = Tokens::new(source, &tokens);
    let atom = cursor.atom()?;
    if cursor.peek().kind != Kind::End || lexer.next()?.span.start < source.text.len() {
        return Err(cursor.here(Diagnostic::error("expected one atom, and nothing after it")));
    }
    warnings.extend(cursor.warnings.into_iter().map(|(span, warning)| source.place(span, warning)));
    Ok(atom)
}

/// Whether the text's first statement has its full stop.
pub fn ends_statement(source: &Source) -> bool {
    let mut tokens = Vec::new();
    read_statement(source, &mut Lexer::new(source), &mut tokens).is_ok()
        && tokens.last().is_some_and(|last| source.slice(last.span) == ".")
}

/// Reads tokens up to a full stop, or up to the second bad one.
fn read_statement(source: &Source, lexer: &mut Lexer<'_>, tokens: &mut Vec<Token>) -> Parsed<()> {
    tokens.clear();
    let (mut first_error, mut errors) = (None, 0);
    while tokens.last().is_none_or(|last| last.kind != Kind::End) && errors < MAX_ERRORS {
        match lexer.next() {
            Ok(token) if tokens.len() < MAX_STATEMENT_TOKENS || token.kind == Kind::End => tokens.push(token),
            Ok(_) => {
                let problem = || Diagnostic::error("this statement is longer than the limit of a million tokens");
                first_error.get_or_insert_with(|| source.place(tokens[0].span, problem()));
            }
            Err(error) => {
                first_error.get_or_insert(error);
                errors += 1;
            }
        }
    }
    first_error.map_or(Ok(()), Err)
}

fn comparator(spelling: &str) -> Option<Comparator> {
    Some(match spelling {
        "=" | "is" | "==" | "=:=" => Comparator::Equal,
        "!=" | "<>" | "\\=" | "\\==" | "=\\=" => Comparator::NotEqual,
        "<" => Comparator::Less,
        "<=" | "=<" => Comparator::LessOrEqual,
        ">" => Comparator::Greater,
        ">=" => Comparator::GreaterOrEqual,
        _ => return None,
    })
}

fn function(spelling: &str) -> Option<Function> {
    Some(match spelling {
        "#count" => Function::Count,
        "#sum" => Function::Sum,
        "#min" => Function::Min,
        "#max" => Function::Max,
        _ => return None,
    })
}

fn built_in(atom: &Atom) -> Option<Truth> {
    match (atom.name.as_str(), atom.arguments.len()) {
        ("true", 0) => Some(Truth::True),
        ("fail" | "false", 0) => Some(Truth::False),
        ("undefined", 0) => Some(Truth::Undefined),
        _ => None,
    }
}

impl Tokens<'_> {
    /// `None` at the end of the text.
    fn statement(&mut self) -> Parsed<Option<StatementKind>> {
        let kind = if self.spelling(0).is_empty() {
            return Ok(None);
        } else if self.peek().kind == Kind::Directive {
            self.directive()?
        } else if self.eat(":-") {
            StatementKind::Declare(self.prolog_directive()?)
        } else {
            self.rule()?
        };
        if self.spelling(0) != "." {
            return Err(self.unexpected("a full stop"));
        }
        Ok(Some(kind))
    }

    fn rule(&mut self) -> Parsed<StatementKind> {
        if self.spelling(1) == "{" {
            self.advance();
        }
        let is_negated = self.is_at_negation();
        let head = self.atom()?;
        if is_negated || built_in(&head).is_some() {
            let problem = Diagnostic::error(format!("`{}` is built in, and cannot be a head", head.name));
            return Err(self.source.place(head.span, problem.hint("it may stand only in a body")));
        }
        let body = if self.eat(":-") { self.conjunction()? } else { Vec::new() };
        let inner = |literal: &Literal| match literal {
            Literal::Aggregate(aggregate) => aggregate.elements.iter().map(|element| element.body.len() + 1).sum(),
            _ => 1,
        };
        if body.iter().map(inner).sum::<usize>() > MAX_BODY_LITERALS {
            let problem =
                Diagnostic::error(format!("this body is longer than the limit of {MAX_BODY_LITERALS} literals"));
            return Err(self.source.place(head.span, problem.hint("move a part of it to a rule of its own")));
        }
        Ok(StatementKind::Rule { head, body })
    }

    fn conjunction(&mut self) -> Parsed<Vec<Literal>> {
        Ok(self.list(Self::group)?.into_iter().flatten().collect())
    }

    /// A literal, or several in parentheses.
    fn group(&mut self) -> Parsed<Vec<Literal>> {
        if self.spelling(0) == "(" && !self.is_at_comparison() {
            self.advance();
            let literals = self.nested(Self::conjunction)?;
            self.expect(")")?;
            return Ok(literals);
        }
        Ok(vec![self.literal()?])
    }

    /// Whether an operator follows the operand or atom that starts here.
    fn is_at_comparison(&self) -> bool {
        let next = match self.peek().kind {
            _ if self.spelling(0) == "(" => self.past_parentheses(0),
            Kind::Name | Kind::Quoted(_) if self.spelling(1) == "(" => self.past_parentheses(1),
            Kind::Name | Kind::Quoted(_) => 1,
            Kind::Variable => return self.spelling(1) != "(",
            _ if self.spelling(0) == "-" && self.ahead(1).kind == Kind::Name => return self.spelling(1) == "abs",
            Kind::Number => return true,
            _ => return matches!(self.spelling(0), "-" | "@"),
        };
        let next = self.spelling(next);
        comparator(next).is_some() || OPERATORS.iter().copied().flatten().any(|(symbol, _)| *symbol == next)
    }

    fn is_at_negation(&self) -> bool {
        let is_operand = self.ahead(1).kind == Kind::End || matches!(self.spelling(1), "," | ")" | ":-");
        matches!(self.spelling(0), "not" | "tnot" | "\\+") && !is_operand && comparator(self.spelling(1)).is_none()
    }

    fn literal(&mut self) -> Parsed<Literal> {
        if self.is_at_negation() {
            return self.negation();
        }
        if function(self.spelling(0)).is_some() {
            return self.aggregate(None);
        }
        if self.is_at_comparison() {
            return self.comparison();
        }
        let test =
            [("#true", Truth::True), ("#undefined", Truth::Undefined)].into_iter().find(|(word, _)| self.eat(word));
        let atom = self.atom()?;
        Ok(match (built_in(&atom), test.map(|(_, truth)| truth)) {
            (Some(truth), None) => Literal::Constant(truth),
            (Some(truth), Some(wanted)) => Literal::Constant(if truth == wanted { Truth::True } else { Truth::False }),
            (None, test) => Literal::Atom { atom, negated: false, test },
        })
    }

    fn negation(&mut self) -> Parsed<Literal> {
        let start = self.advance().span;
        let mut inner = self.nested(Self::group)?;
        let construct = match (inner.pop(), inner.is_empty()) {
            (Some(Literal::Atom { atom, negated: false, test }), true) => {
                return Ok(Literal::Atom { atom, negated: true, test });
            }
            (Some(Literal::Constant(truth)), true) => return Ok(Literal::Constant(!truth)),
            (Some(Literal::Comparison { op, left, right, .. }), true) => {
                return Ok(Literal::Comparison { op: op.negated(), left, right, binds: false });
            }
            (Some(Literal::Aggregate(_)), true) => "a negated aggregate",
            (_, true) => "double negation",
            (_, false) => "the negation of a conjunction",
        };
        let problem = Diagnostic::error(format!("{construct} is not supported"));
        Err(self
            .source
            .place(self.since(start), problem.hint("define a predicate for what is negated, and negate that")))
    }

    fn comparison(&mut self) -> Parsed<Literal> {
        let left = self.term()?;
        let spelling = self.spelling(0);
        let op = comparator(spelling).ok_or_else(|| self.unexpected("a comparison such as `=` or `<`"))?;
        self.advance();
        if function(self.spelling(0)).is_some() {
            return self.aggregate(Some((op.mirrored(), left)));
        }
        Ok(Literal::Comparison { op, left, right: self.term()?, binds: matches!(spelling, "=" | "is") })
    }

    fn aggregate(&mut self, guard: Option<(Comparator, Term)>) -> Parsed<Literal> {
        let function = function(self.spelling(0)).expect("the caller saw an aggregate");
        let start = self.advance().span;
        self.expect("{")?;
        let mut elements = vec![self.nested(Self::element)?];
        while self.eat(";") {
            elements.push(self.nested(Self::element)?);
        }
        self.expect("}")?;
        let span = self.since(start);
        let mut guards = Vec::from_iter(guard);
        if let Some(op) = comparator(self.spelling(0)) {
            self.advance();
            guards.push((op, self.term()?));
        }
        if guards.is_empty() {
            let problem = Diagnostic::error("this aggregate is compared with nothing");
            return Err(self.source.place(span, problem.hint("write `N = #count{ ... }` or `#count{ ... } > 2`")));
        }
        Ok(Literal::Aggregate(Aggregate { function, elements, guards, span }))
    }

    fn element(&mut self) -> Parsed<Element> {
        let tuple = self.list(Self::term)?;
        let body = if self.eat(":") { self.conjunction()? } else { Vec::new() };
        for literal in &body {
            if let Literal::Aggregate(inner) = literal {
                let problem = Diagnostic::error("an aggregate inside an aggregate is not supported");
                return Err(self.source.place(inner.span, problem.hint("compute it in a rule of its own")));
            }
        }
        Ok(Element { tuple, body })
    }
}
