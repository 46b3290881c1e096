//! The lines that start with `#`, and Soufflé's own `.include` and `.once`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cursor::Cursor;
use super::lexer::{Class, Token, tokens};
use super::macros::Macros;
use crate::base::{Diagnostic, Set, Source};
use crate::syntax::tokens::Parsed;
use crate::syntax::{Syntax, read_source};

const MAX_INCLUDE_DEPTH: usize = 64;
const MAX_INCLUDES: usize = 100_000;

struct Preprocessor<'a> {
    syntax: &'a Syntax,
    sources: &'a mut Vec<Arc<Source>>,
    notes: &'a mut Vec<Diagnostic>,
    macros: Macros,
    /// The files that have asked to be read only once.
    once: Set<PathBuf>,
    output: Vec<Token>,
}

/// An `#if` that has not ended.
struct Branch {
    opening: Token,
    is_active: bool,
    /// Whether no later part may be taken.
    is_settled: bool,
}

/// The tokens of `sources`, to which the included files are appended.
pub fn preprocess(sources: &mut Vec<Arc<Source>>, syntax: &Syntax, notes: &mut Vec<Diagnostic>) -> Parsed<Vec<Token>> {
    let given = std::mem::take(sources);
    let mut preprocessor =
        Preprocessor { syntax, sources, notes, macros: Macros::default(), once: Set::default(), output: Vec::new() };
    let defines = syntax.defines.iter().map(|(name, text)| format!("{name} {text}"));
    for definition in ["RAM_DOMAIN_SIZE 64".to_owned(), "__SOUFFLE__ 1".to_owned()].into_iter().chain(defines) {
        if let [name, rest @ .., _] = &tokens(&Source::new("--define", definition))[..] {
            preprocessor.macros.define(name, rest)?;
        }
    }
    let mut end = tokens(&Source::new("", "")).remove(0);
    for source in given {
        end = preprocessor.read(source, 0)?;
    }
    preprocessor.output.push(end);
    Ok(preprocessor.output)
}

fn is_directive(line: &[Token]) -> bool {
    match line {
        [first, ..] if &*first.text == "#" => true,
        [first, second, ..] => &*first.text == "." && matches!(&*second.text, "include" | "once"),
        _ => false,
    }
}

impl Preprocessor<'_> {
    /// Returns the token that ends the file.
    fn read(&mut self, source: Arc<Source>, depth: usize) -> Parsed<Token> {
        let mut tokens = tokens(&source);
        let end = tokens.pop().expect("there is an end");
        self.sources.push(source);
        let mut branches: Vec<Branch> = Vec::new();
        let mut text = Vec::new();
        for line in tokens.chunk_by(|_, next| !next.starts_line) {
            let is_active = branches.iter().all(|branch| branch.is_active);
            if !is_directive(line) {
                text.extend_from_slice(if is_active { line } else { &[] });
                continue;
            }
            self.output.extend(self.macros.expand(&std::mem::take(&mut text))?);
            let [_, word, rest @ ..] = line else { continue };
            match &*word.text {
                "if" | "ifdef" | "ifndef" => {
                    let holds = is_active && self.holds(word, rest)?;
                    branches.push(Branch { opening: word.clone(), is_active: holds, is_settled: holds || !is_active });
                }
                "elif" | "else" | "endif" => {
                    let mut branch = branches.pop().ok_or_else(|| word.place.error("this has no `#if`"))?;
                    if &*word.text != "endif" {
                        branch.is_active = !branch.is_settled && self.holds(word, rest)?;
                        branch.is_settled |= branch.is_active;
                        branches.push(branch);
                    }
                }
                _ if is_active => self.directive(word, rest, depth)?,
                _ => {}
            }
        }
        self.output.extend(self.macros.expand(&text)?);
        branches.pop().map_or(Ok(end), |open| Err(open.opening.place.error("this has no `#endif`")))
    }

    fn holds(&mut self, word: &Token, rest: &[Token]) -> Parsed<bool> {
        let is_defined = rest.first().is_some_and(|name| self.macros.has(&name.text));
        match &*word.text {
            "else" => return Ok(true),
            "ifdef" => return Ok(is_defined),
            "ifndef" => return Ok(!is_defined),
            _ => {}
        }
        let mut tests = Vec::new();
        let mut asks = false;
        for token in rest {
            match (token.class, &*token.text) {
                (_, "defined") => asks = true,
                (Class::Word, name) if std::mem::take(&mut asks) => {
                    tests.push(Token {
                        class: Class::Number,
                        text: u8::from(self.macros.has(name)).to_string().into(),
                        ..token.clone()
                    });
                }
                _ => tests.push(token.clone()),
            }
        }
        let mut tests = self.macros.expand(&tests)?;
        tests.push(Token { class: Class::End, text: "".into(), ..word.clone() });
        let mut cursor = Cursor::new(&tests);
        let value = cursor.condition(0)?;
        if cursor.is_at_end() { Ok(value != 0) } else { Err(cursor.unexpected("an operator")) }
    }

    fn directive(&mut self, word: &Token, rest: &[Token], depth: usize) -> Parsed<()> {
        let message = || rest.iter().map(|token| &*token.text).collect::<Vec<&str>>().join(" ");
        match (&*word.text, rest) {
            ("define", [name, rest @ ..]) => self.macros.define(name, rest)?,
            ("undef", [name]) => self.macros.undefine(&name.text),
            ("include", [_, ..]) => self.include(word, rest, depth)?,
            ("once" | "pragma", _) if &*word.text == "once" || message() == "once" => {
                self.once.extend(std::fs::canonicalize(&word.place.source.name));
            }
            ("pragma" | "line", _) => {}
            ("warning", _) => self.notes.push(word.place.source.place(word.place.span, Diagnostic::warning(message()))),
            ("error", _) => return Err(word.place.error(message())),
            (other, _) => {
                return Err(word.place.error(format!("the preprocessor does not understand this `#{other}`")));
            }
        }
        Ok(())
    }

    fn include(&mut self, word: &Token, rest: &[Token], depth: usize) -> Parsed<()> {
        let named: String = self.macros.expand(rest)?.iter().map(|token| &*token.text).collect();
        let name = named.trim_matches(['"', '<', '>']);
        let beside = Path::new(&word.place.source.name).parent().unwrap_or(Path::new(""));
        let directories = std::iter::once(beside).chain(self.syntax.include_directories.iter().map(PathBuf::as_path));
        let Some(path) = directories.map(|directory| directory.join(name)).find(|path| path.is_file()) else {
            return Err(word.place.error(format!("cannot find {name}")).hint("name its directory with -I"));
        };
        if depth >= MAX_INCLUDE_DEPTH || self.sources.len() > MAX_INCLUDES {
            return Err(word
                .place
                .error(format!("includes nest deeper than {MAX_INCLUDE_DEPTH}, or are more than {MAX_INCLUDES}")));
        }
        if !path.canonicalize().is_ok_and(|path| self.once.contains(&path)) {
            let source =
                read_source(&path, self.notes).map_err(|problem| word.place.source.place(word.place.span, problem))?;
            self.read(source, depth + 1)?;
        }
        Ok(())
    }
}
