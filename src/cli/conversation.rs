//! The protocol of `tertium watch`.

use std::collections::BTreeSet;
use std::io::{self, BufWriter, Stdout, Write};
use std::sync::Arc;

use serde_json::json;

use super::Console;
use super::console::written;
use super::prompt::Lines;
use crate::analysis::Selection;
use crate::api::Live;
use crate::base::diagnostic::refuse;
use crate::base::{Diagnostic, Error, ErrorKind, Fact, Map, Result, Source, Truth};
use crate::explain::Cutoff;
use crate::output::{Format, Style};
use crate::syntax::{ends_statement, parse_atom};

/// On a terminal, more changes than this are only counted.
const SCREEN_CHANGES: usize = 100;

struct Conversation<'a> {
    live: &'a mut Live,
    console: &'a Console,
    style: Style,
    out: BufWriter<Stdout>,
    is_typed: bool,
    commits: u64,
    /// Whether the transaction has edits, and whether it has had a bad line.
    is_open: bool,
    is_spoilt: bool,
    is_heard: bool,
}

/// Ends with the input, or when nobody reads the output.
pub fn converse(live: &mut Live, format: Format, console: &Console) -> Result<()> {
    let names = live.program.rules.named.keys().map(|signature| signature.name.clone());
    let words: BTreeSet<String> = names.chain(["commit.", "why", "undefined."].map(str::to_owned)).collect();
    let mut lines = Lines::new(words.into_iter());
    let style = Style { notation: live.program.dialect.notation(), ..Style::plain(format) };
    let mut talk = Conversation {
        live,
        console,
        style,
        out: BufWriter::new(io::stdout()),
        is_typed: lines.are_typed(),
        commits: 0,
        is_open: false,
        is_spoilt: false,
        is_heard: true,
    };
    talk.report_commit()?;
    let mut number = 0;
    while talk.is_heard
        && let Some(line) = lines.next()?
    {
        number += 1;
        talk.take(line, number)?;
    }
    if talk.is_open && talk.is_heard {
        console.show(&Diagnostic::warning("the input ended without `commit.`, so its last changes were not applied"));
    }
    Ok(())
}

/// `line` with spaces in place of its first `length` bytes, which leaves the columns where they were.
fn source_after(line: &str, length: usize, number: usize) -> Source {
    Source { name: "<stdin>".to_owned(), text: " ".repeat(length) + &line[length..], first_line: number }
}

impl Conversation<'_> {
    fn take(&mut self, line: std::result::Result<String, Diagnostic>, number: usize) -> Result<()> {
        let line = match line {
            Ok(line) => line,
            Err(problem) => return self.spoil(Err(problem.on_line("<stdin>", number).into())),
        };
        let line = line.trim_start_matches('\u{feff}').trim();
        let place = |error: Error| match error.diagnostics() {
            [only] if error.kind() == ErrorKind::Input && only.location().is_none() => {
                only.clone().showing("<stdin>", number, line, 0..line.len()).into()
            }
            _ => error,
        };
        let answered = match line.split('%').next().unwrap_or_default().trim_end() {
            "" => return Ok(()),
            "commit." => return self.commit(),
            _ if line.starts_with("?-") => self.query(source_after(line, 2, number)),
            _ if line.starts_with("why ") => self.explain(&source_after(line, 3, number)),
            _ if line.starts_with(['+', '-']) => {
                let edited = self.edit(source_after(line, 1, number), line.starts_with('+'));
                return self.spoil(edited.map_err(place));
            }
            _ => {
                let problem = Diagnostic::error("expected `+FACT.`, `-FACT.` or `commit.`")
                    .hint("or ask with `?- ATOM.` or `why ATOM.`, one on each line");
                return self.spoil(Err(place(problem.into())));
            }
        };
        self.show_problem(answered.map_err(place))?;
        self.close("% done", json!({"done": true}))
    }

    /// Returns whether there was one. Only bad input lets the conversation go on.
    fn show_problem(&self, outcome: Result<()>) -> Result<bool> {
        match outcome {
            Err(error) if error.kind() == ErrorKind::Input && self.console.control.failure().is_none() => {
                for problem in error.diagnostics() {
                    self.console.show(problem);
                }
                Ok(true)
            }
            other => other.map(|()| false),
        }
    }

    /// A person sees the error at once, and types the line again.
    fn spoil(&mut self, outcome: Result<()>) -> Result<()> {
        self.is_spoilt |= self.show_problem(outcome)? && !self.is_typed;
        Ok(())
    }

    fn fact(&self, source: &Source) -> Result<Fact> {
        let mut warnings = Vec::new();
        let fact = Fact::read(source, self.live.program.dialect, &Map::default(), &mut warnings)?;
        if self.live.session.options.strict {
            refuse(warnings.drain(..).map(Diagnostic::into_error).collect())?;
        }
        for warning in &warnings {
            self.console.show(warning);
        }
        Ok(fact)
    }

    fn edit(&mut self, mut source: Source, adds: bool) -> Result<()> {
        let mut truth = if adds { Truth::True } else { Truth::False };
        let is_undefined =
            |(_, body): &(&str, &str)| body.split(['%', '/']).next().unwrap_or_default().trim() == "undefined.";
        if let Some((head, _)) = source.text.rsplit_once(":-").filter(is_undefined) {
            source.text = format!("{head}.");
            truth = truth.min(Truth::Undefined);
        }
        let fact = self.fact(&source)?;
        if !ends_statement(&source, self.live.program.dialect) {
            let problem = Diagnostic::error("this fact has no full stop");
            return Err(problem.hint("a line that was cut short must not pass for a whole one").into());
        }
        self.live.set(&fact, truth)?;
        self.is_open = true;
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        let outcome = if self.is_spoilt { Ok(()) } else { self.live.apply()? };
        self.live.discard();
        self.console.show_warnings();
        self.is_open = false;
        if self.show_problem(outcome)? | std::mem::take(&mut self.is_spoilt) {
            return self.close("% rejected", json!({"rejected": true}));
        }
        self.commits += 1;
        self.report_commit()
    }

    fn report_commit(&mut self) -> Result<()> {
        let printed = match self.live.count_changes() {
            count @ SCREEN_CHANGES.. if self.is_typed => {
                writeln!(self.out, "% {count} atoms changed; ask for some with `?- ATOM.`")
            }
            _ => self.live.print_changes(self.style, &mut self.out)?,
        };
        self.is_heard &= written(printed)?;
        self.close(&format!("% commit {}", self.commits), json!({"commit": self.commits}))
    }

    fn query(&mut self, source: Source) -> Result<()> {
        let atom = parse_atom(&source, self.live.program.dialect, &mut Vec::new())?;
        let signature = atom.signature();
        let is_ground = atom.is_ground();
        let model = self.live.answer(&Selection { query: Some((atom, Arc::new(source))), ..Selection::default() })?;
        if !is_ground {
            self.is_heard &= written(model.print(self.style, &mut self.out)?)?;
            return Ok(());
        }
        let truth = Truth::of_counts(model.counts(&signature)?);
        self.say(&truth.to_string(), &json!({"truth": truth}))
    }

    fn explain(&mut self, source: &Source) -> Result<()> {
        let explanation = self.live.explain(&self.fact(source)?, Cutoff::default())?;
        self.say(explanation.to_string().trim_end(), &json!(explanation))
    }

    fn say(&mut self, text: &str, json: &serde_json::Value) -> Result<()> {
        let line = if self.style.format == Format::Jsonl { &json.to_string() } else { text };
        self.is_heard &= written(writeln!(self.out, "{line}"))?;
        Ok(())
    }

    /// The last line of an answer.
    fn close(&mut self, text: &str, json: serde_json::Value) -> Result<()> {
        self.say(text, &json)?;
        self.is_heard &= written(self.out.flush())?;
        Ok(())
    }
}
