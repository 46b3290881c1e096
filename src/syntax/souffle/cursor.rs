//! A cursor over the tokens of a whole program.

use std::sync::Arc;

use super::lexer::{Class, Place, Token};
use crate::base::{Diagnostic, Span};
use crate::syntax::ast::Literal;
use crate::syntax::tokens::Parsed;

/// Later stages recurse this deep.
const MAX_NESTING: usize = 200;

pub struct Cursor<'a> {
    /// The last is a [`Class::End`].
    tokens: &'a [Token],
    pub at: usize,
    /// Where the statement starts.
    pub start: usize,
    pub depth: usize,
    /// The aggregates in the terms so far, each of which has left a variable in its place.
    pub hoisted: Vec<Literal>,
}

impl<'a> Cursor<'a> {
    pub fn new(tokens: &'a [Token]) -> Self {
        Self { tokens, at: 0, start: 0, depth: 0, hoisted: Vec::new() }
    }

    pub fn ahead(&self, distance: usize) -> &'a Token {
        &self.tokens[(self.at + distance).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self) -> &'a Token {
        self.ahead(0)
    }

    pub fn spelling(&self, distance: usize) -> &'a str {
        &self.ahead(distance).text
    }

    pub fn is_at_end(&self) -> bool {
        self.peek().class == Class::End
    }

    pub fn advance(&mut self) -> &'a Token {
        let token = self.peek();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        token
    }

    pub fn eat(&mut self, spelling: &str) -> bool {
        let found = self.spelling(0) == spelling;
        self.at += usize::from(found);
        found
    }

    pub fn expect(&mut self, spelling: &str) -> Parsed<()> {
        if self.eat(spelling) { Ok(()) } else { Err(self.unexpected(&format!("`{spelling}`"))) }
    }

    /// From token number `first` to the last one taken. It lies in the file that the statement starts in.
    pub fn since(&self, first: usize) -> Span {
        let home = &self.tokens[self.start].place;
        let [first, last] = [first, self.at.saturating_sub(1)].map(|number| {
            let own = &self.tokens[number].place;
            if Arc::ptr_eq(&own.source, &home.source) { own.span } else { home.span }
        });
        Span { start: first.start, end: last.end.max(first.end) }
    }

    pub fn place_since(&self, first: usize) -> Place {
        self.tokens[self.start].place.at(self.since(first))
    }

    /// A name, which may have dots.
    pub fn name(&mut self, what: &str) -> Parsed<String> {
        if self.peek().class != Class::Word {
            return Err(self.unexpected(what));
        }
        let mut name = self.advance().text.to_string();
        while self.spelling(0) == "."
            && self.ahead(1).class == Class::Word
            && !self.peek().follows_space
            && !self.ahead(1).follows_space
        {
            name.extend([self.advance(), self.advance()].map(|token| &*token.text));
        }
        Ok(name)
    }

    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// A list, perhaps empty, between two marks.
    pub fn enclosed<T>(
        &mut self,
        [open, close]: [&str; 2],
        item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        self.expect(open)?;
        let items = if self.spelling(0) == close { Vec::new() } else { self.nested(|cursor| cursor.list(item))? };
        self.expect(close).map(|()| items)
    }

    /// The distance to the token after the parentheses at `distance`, and whether they hold a list.
    pub fn past_parentheses(&self, mut distance: usize) -> (usize, bool) {
        let mut open = 0;
        let mut has_comma = false;
        while self.ahead(distance).class != Class::End {
            let spelling = self.spelling(distance);
            open += i64::from(spelling == "(") - i64::from(spelling == ")");
            has_comma |= open == 1 && spelling == ",";
            distance += 1;
            if open == 0 {
                break;
            }
        }
        (distance, has_comma)
    }

    pub fn deepen(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            return Err(self.peek().place.error(format!("this is nested deeper than the limit of {MAX_NESTING}")));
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

    pub fn unsupported(&self, construct: &str, hint: &str) -> Diagnostic {
        self.peek().place.error(format!("{construct} not supported")).hint(hint)
    }

    pub fn unexpected(&self, expected: &str) -> Diagnostic {
        let Token { class, text, place, .. } = self.peek();
        place.error(match class {
            Class::End => format!("expected {expected}, but the text ends"),
            Class::Stray if &**text == "\"" => "this text has no closing quote".to_owned(),
            Class::Stray if text.starts_with("/*") => "this comment never ends".to_owned(),
            _ => format!("expected {expected}, found `{}`", &text[..text.floor_char_boundary(60)]),
        })
    }
}
