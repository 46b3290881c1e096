//! The macros of the C preprocessor.

use std::collections::VecDeque;
use std::sync::Arc;

use super::lexer::{Class, Token, classify};
use crate::base::Map;
use crate::syntax::tokens::Parsed;

const MAX_DEPTH: usize = 200;
const MAX_EXPANDED_TOKENS: usize = 1 << 24;
const VARIADIC: &str = "__VA_ARGS__";

struct Macro {
    parameters: Option<Vec<Arc<str>>>,
    body: Vec<Token>,
}

#[derive(Default)]
pub struct Macros {
    defined: Map<Arc<str>, Arc<Macro>>,
    expanded_tokens: usize,
}

/// A token, and the macros that it came from, which it does not call again.
type Marked = (Token, Arc<Vec<Arc<str>>>);

impl Macros {
    pub fn has(&self, name: &str) -> bool {
        self.defined.contains_key(name)
    }

    pub fn undefine(&mut self, name: &str) {
        self.defined.remove(name);
    }

    /// `rest` is what follows the name in a `#define`.
    pub fn define(&mut self, name: &Token, rest: &[Token]) -> Parsed<()> {
        let mut definition = Macro { parameters: None, body: rest.to_vec() };
        if rest.first().is_some_and(|first| &*first.text == "(" && !first.follows_space) {
            let end = rest.iter().position(|token| &*token.text == ")");
            let end = end.ok_or_else(|| name.place.error("the parameters of this macro never end"))?;
            let named = rest[1..end].iter().filter(|token| &*token.text != ",");
            let parameters =
                named.map(|token| if &*token.text == "..." { VARIADIC.into() } else { Arc::clone(&token.text) });
            definition = Macro { parameters: Some(parameters.collect()), body: rest[end + 1..].to_vec() };
        }
        self.defined.insert(Arc::clone(&name.text), Arc::new(definition));
        Ok(())
    }

    pub fn expand(&mut self, tokens: &[Token]) -> Parsed<Vec<Token>> {
        let unmarked = Arc::default();
        let expanded = self.rescan(tokens.iter().map(|token| (token.clone(), Arc::clone(&unmarked))).collect(), 0)?;
        Ok(expanded.into_iter().map(|(token, _)| token).collect())
    }

    fn rescan(&mut self, mut input: VecDeque<Marked>, depth: usize) -> Parsed<Vec<Marked>> {
        let mut output = Vec::new();
        while let Some((name, marks)) = input.pop_front() {
            let is_called = |found: &&Arc<Macro>| {
                found.parameters.is_none() || input.front().is_some_and(|(next, _)| &*next.text == "(")
            };
            let Some(called) =
                self.defined.get(&name.text).filter(is_called).filter(|_| !marks.contains(&name.text)).cloned()
            else {
                output.push((name, marks));
                continue;
            };
            if depth > MAX_DEPTH || self.expanded_tokens > MAX_EXPANDED_TOKENS {
                return Err(name.place.error("macros nest deeper than 200, or give more than 16 million tokens"));
            }
            let arguments = match &called.parameters {
                Some(parameters) => arguments(&name, parameters, &mut input)?,
                None => Vec::new(),
            };
            let marks = Arc::new([&marks[..], &[Arc::clone(&name.text)]].concat());
            let mut replacement = self.substitute(&called, &arguments, &name, &marks, depth)?;
            if let Some((first, _)) = replacement.first_mut() {
                first.follows_space = name.follows_space;
            }
            self.expanded_tokens += replacement.len() + 1;
            for marked in replacement.into_iter().rev() {
                input.push_front(marked);
            }
        }
        Ok(output)
    }

    fn substitute(
        &mut self,
        called: &Macro,
        arguments: &[Vec<Marked>],
        name: &Token,
        marks: &Arc<Vec<Arc<str>>>,
        depth: usize,
    ) -> Parsed<Vec<Marked>> {
        let spelling = |position: usize| called.body.get(position).map(|token| &*token.text);
        let mut output: Vec<Marked> = Vec::new();
        // Whether the last token can have another pasted to it.
        let mut has_left = false;
        for (position, token) in called.body.iter().enumerate().filter(|(_, token)| !matches!(&*token.text, "#" | "##"))
        {
            let before = position.checked_sub(1).and_then(spelling);
            let argument = called
                .parameters
                .iter()
                .flatten()
                .position(|parameter| *parameter == token.text)
                .map(|number| &arguments[number]);
            let mut part: Vec<Token> = match argument {
                None => vec![token.clone()],
                Some(argument) if before == Some("#") => {
                    vec![Token { class: Class::Quoted, text: quoted(argument).into(), ..token.clone() }]
                }
                Some(argument) if before == Some("##") || spelling(position + 1) == Some("##") => {
                    argument.iter().map(|(own, _)| own.clone()).collect()
                }
                Some(argument) => self
                    .rescan(argument.iter().cloned().collect(), depth + 1)?
                    .into_iter()
                    .map(|(own, _)| own)
                    .collect(),
            };
            let is_pasted = before == Some("##") && has_left;
            has_left = is_pasted || !part.is_empty();
            if let Some(first) = part.first_mut() {
                first.follows_space = token.follows_space && !is_pasted;
                let pasted =
                    output.last().filter(|_| is_pasted).map(|(last, _)| format!("{}{}", last.text, first.text));
                if let Some(pasted) = pasted.filter(|pasted| classify(pasted).1 == pasted.len()) {
                    first.follows_space = output.pop().is_some_and(|(last, _)| last.follows_space);
                    first.class = classify(&pasted).0;
                    first.text = pasted.into();
                }
            }
            output.extend(part.into_iter().map(|own| (Token { place: name.place.clone(), ..own }, Arc::clone(marks))));
        }
        Ok(output)
    }
}

fn quoted(argument: &[Marked]) -> String {
    let spaced =
        argument.iter().map(|(token, _)| format!("{}{}", if token.follows_space { " " } else { "" }, token.text));
    format!("\"{}\"", spaced.collect::<String>().trim().replace('\\', "\\\\").replace('"', "\\\""))
}

/// Takes the arguments in the parentheses that `input` starts with.
fn arguments(name: &Token, parameters: &[Arc<str>], input: &mut VecDeque<Marked>) -> Parsed<Vec<Vec<Marked>>> {
    let is_variadic = parameters.last().is_some_and(|last| &**last == VARIADIC);
    let mut arguments = vec![Vec::new()];
    let mut open = 0;
    input.pop_front();
    loop {
        let marked = input.pop_front().ok_or_else(|| name.place.error("the arguments of this macro never end"))?;
        match &*marked.0.text {
            ")" if open == 0 => break,
            "," if open == 0 && !(is_variadic && arguments.len() == parameters.len()) => {
                arguments.push(Vec::new());
                continue;
            }
            text => open += i32::from(text == "(") - i32::from(text == ")"),
        }
        arguments.last_mut().expect("there is an argument").push(marked);
    }
    arguments.extend((is_variadic && arguments.len() + 1 == parameters.len()).then(Vec::new));
    if arguments.len() != parameters.len().max(1) {
        let problem =
            format!("the macro `{}` takes {} arguments, not {}", name.text, parameters.len(), arguments.len());
        return Err(name.place.error(problem));
    }
    Ok(arguments)
}
