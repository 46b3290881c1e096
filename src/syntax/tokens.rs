//! A cursor over the tokens of one statement.

use super::Dialect;
use super::lexer::{Kind, Token};
use crate::base::{Diagnostic, Source, Span};

pub type Parsed<T> = Result<T, Diagnostic>;

/// How deep parentheses and operators may nest. Later stages recurse this deep.
const MAX_NESTING: usize = 200;

pub struct Tokens<'a> {
    pub source: &'a Source,
    pub dialect: Dialect,
    /// The last is a [`Kind::End`].
    tokens: &'a [Token],
    at: usize,
    pub depth: usize,
    /// Not yet placed, since finding a line takes time and only the first few are shown.
    pub warnings: Vec<(Span, Diagnostic)>,
}

impl<'a> Tokens<'a> {
    pub fn new(source: &'a Source, dialect: Dialect, tokens: &'a [Token]) -> Self {
        Self { source, dialect, tokens, at: 0, depth: 0, warnings: Vec::new() }
    }

    pub fn ahead(&self, distance: usize) -> &'a Token {
        &self.tokens[(self.at + distance).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self) -> &'a Token {
        self.ahead(0)
    }

    /// The spelling of a token ahead. A quoted text keeps its quotes, so it never looks like a keyword.
    pub fn spelling(&self, distance: usize) -> &'a str {
        self.source.slice(self.ahead(distance).span)
    }

    pub fn advance(&mut self) -> &'a Token {
        let token = self.peek();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        token
    }

    /// From `start` to the last token taken.
    pub fn since(&self, start: Span) -> Span {
        Span { start: start.start, end: self.tokens[self.at.saturating_sub(1)].span.end.max(start.end) }
    }

    pub fn eat(&mut self, spelling: &str) -> bool {
        let found = self.spelling(0) == spelling;
        if found {
            self.advance();
        }
        found
    }

    pub fn expect(&mut self, spelling: &str) -> Parsed<()> {
        if self.eat(spelling) { Ok(()) } else { Err(self.unexpected(&format!("`{spelling}`"))) }
    }

    /// A bare or quoted name.
    pub fn name(&mut self, what: &str) -> Parsed<String> {
        let name = match &self.peek().kind {
            Kind::Name => self.spelling(0).to_owned(),
            Kind::Quoted(name) => name.clone(),
            _ => return Err(self.unexpected(what)),
        };
        self.advance();
        Ok(name)
    }

    /// Items separated by commas.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// The distance and spelling of each token from here to the end of the literal, but for those in brackets.
    pub fn level(&self) -> impl Iterator<Item = (usize, &'a str)> {
        let mut open = 0;
        let ahead = (0..).take_while(|distance| self.ahead(*distance).kind != Kind::End);
        let depths = ahead.map(move |distance| {
            let spelling = self.spelling(distance);
            let before = open;
            open += i64::from(matches!(spelling, "(" | "[" | "{")) - i64::from(matches!(spelling, ")" | "]" | "}"));
            (before, distance, spelling)
        });
        let outside = depths.filter(|(depth, ..)| *depth == 0).map(|(_, distance, spelling)| (distance, spelling));
        outside.take_while(|(_, spelling)| !matches!(*spelling, "," | ";" | ":" | ":-" | "->" | ")" | "]" | "}"))
    }

    /// A variable that the body first names within `span`, and that the statement also names outside it.
    pub fn variable_bound_in(&self, span: Span) -> Option<Span> {
        let text = |token: &Token| self.source.slice(token.span);
        let neck = self.tokens.iter().position(|token| text(token) == ":-").unwrap_or(0);
        let is_within = |token: &Token| (span.start..span.end).contains(&token.span.start);
        let mut variables =
            self.tokens.iter().filter(|own| own.kind == Kind::Variable && is_within(own) && text(own) != "_");
        let found = variables.find(|own| {
            let first = self.tokens[neck..].iter().find(|other| text(other) == text(own));
            first.is_some_and(is_within)
                && self.tokens.iter().any(|other| text(other) == text(own) && !is_within(other))
        });
        found.map(|token| token.span)
    }

    pub fn deepen(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            return Err(self.here(Diagnostic::error(format!("this is nested deeper than the limit of {MAX_NESTING}"))));
        }
        Ok(())
    }

    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.depth;
        self.deepen()?;
        let parsed = parse(self);
        self.depth = depth;
        parsed
    }

    pub fn warn(&mut self, span: Span, warning: Diagnostic) {
        self.warnings.push((span, warning));
    }

    pub fn here(&self, diagnostic: Diagnostic) -> Diagnostic {
        self.source.place(self.peek().span, diagnostic)
    }

    pub fn unsupported(&self, construct: &str, hint: &str) -> Diagnostic {
        self.here(Diagnostic::error(format!("{construct} not supported")).hint(hint))
    }

    /// An error at the next token, which names its construct if another language has one.
    pub fn unexpected(&self, expected: &str) -> Diagnostic {
        match self.spelling(0) {
            "{" => self.unsupported("choice rules are", "the well-founded model is unique, so nothing is chosen"),
            "!" => self.unsupported("the cut `!` is", "rules have no order; negation is written `not`"),
            "-->" => self.unsupported("grammar rules are", "write rules with `:-`"),
            ":~" => {
                self.unsupported("weak constraints are", "the well-founded model is unique, so nothing is optimised")
            }
            "=.." => self.unsupported("the operator `=..` is", "match a term with a pattern such as `f(X,Y)`"),
            "~" => {
                self.here(Diagnostic::error("`~` complements the bits of a number").hint("negation is written `not`"))
            }
            "" => {
                let end = self.since(Span::default()).end;
                let problem = Diagnostic::error(format!("expected {expected}, but the text ends"));
                self.source.place(Span { start: end, end }, problem.hint("every statement ends with a full stop"))
            }
            found => {
                let problem = Diagnostic::error(format!(
                    "expected {expected}, found `{}`",
                    &found[..found.floor_char_boundary(60)]
                ));
                let gap = &self.source.text
                    [self.since(Span::default()).end.min(self.peek().span.start)..self.peek().span.start];
                self.here(match self.peek().kind {
                    _ if gap.contains('\n') => problem.hint("is a full stop or a comma missing after the line before?"),
                    Kind::Variable => problem.hint("a name that starts with a capital is a variable"),
                    _ => problem.hint("a rule reads `head(X) :- body(X,Y), not other(Y).`"),
                })
            }
        }
    }
}
