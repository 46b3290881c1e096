//! `tertium watch`.

use std::io::{self, BufRead, Read, Write};

use clap::{Args, ValueEnum};

use super::Console;
use super::arguments::{Inputs, Shown};
use super::console::written;
use super::group::{Children, Cluster};
use crate::api::Live;
use crate::base::diagnostic::refuse;
use crate::base::{Diagnostic, Error, ErrorKind, Fact, MAX_FIELD_BYTES, Map, Result, Source, Truth};
use crate::output::{Format, Style};

/// Keep the model current while facts are added and removed on standard input
#[derive(Args)]
#[command(
    after_help = "Each line of input is `+FACT.`, `-FACT.` or `commit.`\n\nExample:\n  printf -- '-move(1,2).\\ncommit.\\n' | tertium watch game.lp -F facts"
)]
pub struct Watch {
    #[command(flatten)]
    shown: Shown,
    /// The form of the changes
    #[arg(long, value_enum, default_value_t = Form::Text)]
    format: Form,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    cluster: Cluster,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Form {
    #[value(alias = "lp")]
    Text,
    Jsonl,
}

/// What a line of input has done.
enum Line {
    Nothing,
    Edit,
    Commit,
}

impl Watch {
    pub fn execute(self, console: &Console) -> Result<()> {
        if self.inputs.reads_stdin() {
            return Err(Error::usage(
                "watch reads its changes from standard input, so the program and the facts must be files",
            ));
        }
        let terms = vec![("command", "watch".to_owned()), ("options --show and --query", format!("{:?}", self.shown))];
        let (program, session, children) = self.cluster.start(&self.inputs, console, terms)?;
        let selection = self.shown.selection(&program)?;
        let mut live = Live::start(session, &program.checked, &self.inputs.facts(), &selection)?;
        console.end_progress();
        if live.session.peers.process == 0 {
            live.session.decoder.clone().guard(|| self.converse(&mut live, console))?;
            live.stop()?;
        } else {
            live.follow()?;
        }
        live.session.peers.finish();
        children.map_or(Ok(()), Children::wait)
    }

    /// Ends with the input, or when nobody reads the output.
    fn converse(&self, live: &mut Live, console: &Console) -> Result<()> {
        let (mut out, mut input, mut bytes) = (io::BufWriter::new(io::stdout()), io::stdin().lock(), Vec::new());
        let (mut commits, mut is_open, mut is_spoilt) = (0, false, false);
        let mut is_heard = self.answer(live, Some(0), &mut out)?;
        for number in 1.. {
            bytes.clear();
            let unreadable = |cause: io::Error| Error::input(format!("cannot read standard input: {cause}"));
            if !is_heard
                || (&mut input).take(MAX_FIELD_BYTES as u64).read_until(b'\n', &mut bytes).map_err(unreadable)? == 0
            {
                break;
            }
            let line = if bytes.len() == MAX_FIELD_BYTES && !bytes.ends_with(b"\n") {
                input.skip_until(b'\n').map_err(unreadable)?;
                Err(Diagnostic::error("this line is longer than the limit of 16 MiB").on_line("<stdin>", number).into())
            } else {
                apply_line(live, &bytes, number, console)
            };
            let problem = match line {
                Ok(Line::Nothing) => continue,
                Ok(Line::Edit) => {
                    is_open = true;
                    continue;
                }
                Ok(Line::Commit) => {
                    let outcome = if is_spoilt { Err(None) } else { live.apply()?.map_err(Some) };
                    live.discard();
                    console.show_warnings();
                    outcome.iter().for_each(|()| commits += 1);
                    outcome
                        .as_ref()
                        .err()
                        .into_iter()
                        .flatten()
                        .flat_map(Error::diagnostics)
                        .for_each(|problem| console.show(problem));
                    is_heard = self.answer(live, outcome.is_ok().then_some(commits), &mut out)?;
                    (is_open, is_spoilt) = (false, false);
                    continue;
                }
                Err(error) if error.kind() == ErrorKind::Input => error,
                Err(error) => return Err(error),
            };
            problem.diagnostics().iter().for_each(|problem| console.show(problem));
            is_spoilt = true;
        }
        if is_open && is_heard {
            console
                .show(&Diagnostic::warning("the input ended without `commit.`, so its last changes were not applied"));
        }
        Ok(())
    }

    /// Prints a commit's changes and number, or that it was rejected. False if nobody reads them.
    fn answer(&self, live: &Live, commit: Option<u64>, out: &mut dyn Write) -> Result<bool> {
        let style =
            Style { format: if self.format == Form::Jsonl { Format::Jsonl } else { Format::Lp }, spreadsheet: false };
        let changes = if commit.is_some() { live.print_changes(style, out)? } else { Ok(()) };
        let closing = changes.and_then(|()| match (self.format, commit) {
            (Form::Text, Some(number)) => writeln!(out, "% commit {number}"),
            (Form::Text, None) => writeln!(out, "% rejected"),
            (Form::Jsonl, Some(number)) => writeln!(out, "{{\"commit\":{number}}}"),
            (Form::Jsonl, None) => writeln!(out, "{{\"rejected\":true}}"),
        });
        written(closing.and_then(|()| out.flush()))
    }
}

fn apply_line(live: &mut Live, bytes: &[u8], number: usize, console: &Console) -> Result<Line> {
    let text =
        str::from_utf8(bytes).map_err(|_| Diagnostic::error("this line is not UTF-8").on_line("<stdin>", number))?;
    let line = text.trim_start_matches('\u{feff}').trim();
    // A space in place of the sign leaves an atom, with its columns where they were.
    let source = Source { name: "<stdin>".to_owned(), text: line.replacen(['+', '-'], " ", 1), first_line: number };
    let bad = |problem: Diagnostic| Error::from(problem.showing("<stdin>", number, line, 0..line.len()));
    match line.split('%').next().unwrap_or_default().trim_end() {
        "" => Ok(Line::Nothing),
        "commit." => Ok(Line::Commit),
        _ if line.starts_with(['+', '-']) => {
            let mut warnings = Vec::new();
            let atom = Fact::read(&source, live.dialect, &Map::default(), &mut warnings)?;
            if live.session.options.strict {
                refuse(warnings.drain(..).map(Diagnostic::into_error).collect())?;
            }
            for warning in &warnings {
                console.show(warning);
            }
            if !crate::syntax::ends_statement(&source) {
                return Err(bad(Diagnostic::error("this fact has no full stop")
                    .hint("a line that was cut short must not pass for a whole one")));
            }
            let edited = live.set(&atom, if line.starts_with('+') { Truth::True } else { Truth::False });
            edited.map(|()| Line::Edit).map_err(|error| {
                if error.kind() == ErrorKind::Input { bad(error.diagnostics()[0].clone()) } else { error }
            })
        }
        _ => Err(bad(
            Diagnostic::error("expected `+FACT.`, `-FACT.` or `commit.`").hint("write one of them on each line")
        )),
    }
}
