//! Finding a table's separator, title, header and decimal mark from its first lines.

use super::decimal::{Decimals, is_clearly_comma, with_comma};
use super::doubts::{Body, Doubts};
use super::header::Verdict;
use super::parser::TableParser;
use super::record::{WHITE_SPACE, filled, separator_name};
use super::sample::{Row, Sample};
use crate::base::{Diagnostic, Result};
use crate::input::blocks::Block;
use crate::input::file::DataFile;
use crate::input::formats::Opening;
use crate::input::formats::columns::{Columns, arities, position_of, supply_empty};
use crate::input::sink::Sink;
use crate::input::{DecimalMark, Header, Quoting, ReadOptions};
use crate::syntax::ast::{ColumnKind, Selector};

const MAX_TITLE_ROWS: usize = 6;
/// The separators that a `.csv` may turn out to have.
const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];

struct Sniffer<'a> {
    file: &'a DataFile,
    options: &'a ReadOptions,
    head: &'a Block<'a>,
    arities: Vec<usize>,
}

pub fn open(file: &DataFile, usual: u8, head: &Block<'_>, is_final: bool, sink: &mut Sink<'_>) -> Result<Opening> {
    let options = sink.options;
    let mut arities = if file.declaration.is_some() { Vec::new() } else { arities(file, sink) };
    let without_partitions = arities.iter().filter_map(|arity| arity.checked_sub(file.partitions.len()));
    arities = without_partitions.chain(arities.iter().copied()).collect();
    let sniffer = Sniffer { file, options, head, arities };
    let mut notes = Vec::new();
    let (start, declared) = sniffer.skip_comments(&mut notes);
    let sample = match options.separator.or(declared) {
        Some(separator) => sniffer.sample(start, separator),
        None => sniffer.choose_separator(start, usual, &mut notes),
    };
    if sample.rows.len() < 2 * MAX_TITLE_ROWS && !is_final {
        return Ok(Opening::NeedsMore);
    }
    let decimals = sniffer.decimals(&sample, &mut notes);
    let mut parser = TableParser {
        separator: sample.separator,
        quoting: options.quoting,
        width: sample.width,
        decimals,
        columns: None,
        header: None,
        doubts: Doubts::default(),
    };
    if sample.rows.is_empty() {
        supply_empty(file, sink);
        return Ok(Opening::blocks(parser, start));
    }

    let first = sniffer.title_rows(&sample);
    let (row, place) =
        (&sample.rows[first], |row: &Row, diagnostic: Diagnostic| head.place(row.start..row.end, diagnostic));
    if first > 0 {
        let note = Diagnostic::note("the title above this table was skipped")
            .hint("--skip-lines sets the number of lines to pass over");
        notes.push(place(&sample.rows[0], note));
    }
    let has_header = sniffer.has_header(&sample, first, &mut |note| notes.push(place(row, note)));
    parser.header = has_header.then(|| row.texts.iter().take(sample.width).cloned().collect());
    let is_nullary = sniffer.arities.contains(&0)
        && sample.fields().all(|field| field == "()")
        && sample.rows.iter().all(|row| !row.fields[0].is_quoted);
    let width = if is_nullary { 0 } else { sample.width };
    let names = parser.header.as_deref();
    parser.columns = Columns::choose(file, width, names, |diagnostic| place(row, diagnostic), sink)?;
    if parser.columns.is_none() {
        return Ok(Opening::Unwanted);
    }
    if !file.is_paired {
        let picks = parser.columns.iter().flat_map(|columns| &columns.picks);
        let untyped = picks.filter(|(_, kind)| *kind == ColumnKind::Any).map(|(column, _)| *column).collect();
        let body = Body { head, rows: &sample.rows[first + usize::from(has_header)..], untyped, decimals };
        notes.extend(body.odd_number());
        if options.header != Header::No && !notes.iter().any(|note| note.message().contains("may be a header")) {
            notes.extend(body.stray_header());
        }
        parser.doubts = body.doubts(sample.separator);
    }
    for note in notes {
        sink.control.warn(note);
    }
    Ok(Opening::blocks(parser, if has_header { row.end } else { row.start }))
}

impl Sniffer<'_> {
    fn sample(&self, start: usize, separator: u8) -> Sample {
        Sample::new(self.head.text, start, separator, self.options.quoting, &self.arities)
    }

    /// Whether a line at the top is a comment. In a single column, a mark alone is a value.
    fn is_comment(&self, line: &str) -> bool {
        let has_words = |line: &str| line.starts_with("# ") || line.starts_with("% ");
        let is_mark = |line: &str| line == "#" || line == "%";
        let is_in_block = || self.head.lines().find(|line| !is_mark(line)).is_some_and(has_words);
        let may_be_value = || match &self.file.declaration {
            Some(declaration) => declaration.input.columns.len() == 1,
            None => self.arities.is_empty() || self.arities.contains(&1),
        };
        let has_one_column =
            || !self.head.text.contains([',', ';', '\t', '|']) || self.arities.iter().max() == Some(&1);
        has_words(line) || is_mark(line) && (is_in_block() || !may_be_value() || !has_one_column())
    }

    /// Where the rows start, and the separator that a `sep=` line gives.
    fn skip_comments(&self, notes: &mut Vec<Diagnostic>) -> (usize, Option<u8>) {
        let text = self.head.text;
        let mut at = 0;
        let mut separator = None;
        for number in 0.. {
            let line = text[at..].split(['\n', '\r']).next().unwrap_or_default();
            let unquoted = if self.file.is_paired { line } else { line.trim_matches('"') };
            match unquoted.to_ascii_lowercase().as_bytes() {
                _ if at == text.len() => break,
                _ if number < self.options.skip_lines || line.is_empty() => {}
                _ if self.options.quoting == Quoting::None => break,
                _ if line.trim_ascii().is_empty() => {}
                _ if self.is_comment(line) => {
                    // Soufflé's files have no comments.
                    let is_souffle = self.file.path.extension().is_some_and(|extension| extension == "facts");
                    if is_souffle && notes.is_empty() && self.arities.contains(&line.split('\t').count()) {
                        let note =
                            Diagnostic::note("this line was taken for a comment").hint("--quoting none keeps it");
                        notes.push(self.head.place(at..at + line.len(), note));
                    }
                }
                [b's', b'e', b'p', b'=', declared, padding @ ..]
                    if declared.is_ascii() && padding.iter().all(|byte| byte == declared) =>
                {
                    separator = Some(*declared)
                }
                _ => break,
            }
            at += line.len();
            at += if text[at..].starts_with("\r\n") { 2 } else { usize::from(at < text.len()) };
        }
        (at, separator)
    }

    fn choose_separator(&self, start: usize, usual: u8, notes: &mut Vec<Diagnostic>) -> Sample {
        let sample = |separator: u8| self.sample(start, separator);
        let plain = sample(usual);
        let name = self.head.file;
        let has_extension = self.file.path.extension().is_some();
        let others = SEPARATORS.into_iter().chain((!has_extension || usual == b'\t').then_some(WHITE_SPACE));
        let occurs = |separator: &u8| *separator != usual && self.head.text.as_bytes()[start..].contains(separator);
        let mut others: Vec<Sample> = others.filter(occurs).map(sample).filter(|other| other.width > 1).collect();
        others.sort_by_key(|other| (!self.arities.contains(&other.width), !other.is_uniform()));
        let is_mostly_uniform =
            |sample: &Sample| 2 * sample.rows.iter().filter(|row| row.fits(sample.width)).count() > sample.rows.len();
        let Some(other) = others.into_iter().find(is_mostly_uniform) else { return plain };

        // In `1,5;2` both separators give two fields, but only one reading is all numbers.
        let are_commas_decimal = usual == b','
            && other.is_uniform()
            && other.fields().all(|field| !field.contains(',') || with_comma(field).is_some());
        let is_better = match self.arities.contains(&plain.width) && is_mostly_uniform(&plain) {
            true => are_commas_decimal && self.arities.contains(&other.width),
            false if self.arities.contains(&other.width) => true,
            false => {
                other.separator != WHITE_SPACE
                    && (plain.width < 2 || other.is_uniform() && (!plain.is_uniform() || are_commas_decimal))
            }
        };
        if is_better {
            notes.push(Diagnostic::note(format!("{name} is separated by {}", separator_name(other.separator))));
            return other;
        }
        let is_rival = other.width == plain.width || plain.width == 1 && usual == b',' && other.rows.len() > 1;
        if other.is_uniform() && is_rival && usual == b',' && other.separator != WHITE_SPACE && !self.file.is_paired {
            let used = separator_name(usual);
            let rival = separator_name(other.separator);
            let warning = Diagnostic::warning(format!(
                "{name} was split at {used}, but every row could also be split at {rival}"
            ));
            notes.push(warning.hint("name the separator with --separator"));
        }
        plain
    }

    fn decimals(&self, sample: &Sample, notes: &mut Vec<Diagnostic>) -> Decimals {
        let example = sample.fields().find(|field| is_clearly_comma(field));
        let name = self.head.file;
        match (self.options.decimal, example) {
            (Some(DecimalMark::Point), _) => Decimals::Point,
            (Some(DecimalMark::Comma), _) => Decimals::Comma,
            (None, None) if sample.separator == b';' => Decimals::CommaLikely,
            (None, Some(example)) if sample.separator == b';' => {
                notes.push(
                    Diagnostic::note(format!("{name} has decimal commas, such as `{example}`"))
                        .hint("--decimal point keeps them as texts"),
                );
                Decimals::CommaSeen
            }
            (None, _) => {
                if let Some(example) =
                    sample.fields().find(|field| with_comma(field).is_some()).filter(|_| !self.file.is_paired)
                {
                    let warning = Diagnostic::warning(format!("`{example}` in {name} is a text, not a number"));
                    notes.push(warning.hint(
                        "--decimal comma reads such fields as decimals, and --decimal point keeps them as texts",
                    ));
                }
                Decimals::Point
            }
        }
    }

    /// Whether `row` has the names that an `#input` asks for.
    fn has_declared_names(&self, row: &Row) -> bool {
        let mut columns = self.file.declaration.iter().flat_map(|declaration| &declaration.input.columns);
        columns
            .any(|column| matches!(&column.selector, Selector::Name(name) if position_of(name, &row.texts).is_some()))
    }

    /// The rows above the table proper.
    fn title_rows(&self, sample: &Sample) -> usize {
        if self.options.skip_lines > 0 || self.file.is_paired {
            return 0;
        }
        let rows = &sample.rows[..sample.rows.len().min(MAX_TITLE_ROWS + 1)];
        let is_header = |first: usize| {
            rows[first].fits(sample.width)
                && (self.has_declared_names(&rows[first]) || sample.verdict(first, false) == Verdict::Header)
        };
        let has_words = |row: &Row| row.texts[0].contains(char::is_alphabetic);
        let is_prose = |row: &Row| {
            has_words(row)
                && (row.texts[0].contains(' ') || sample.separator == WHITE_SPACE && row.texts.len() > sample.width + 1)
        };
        let has_holes = sample
            .rows
            .iter()
            .skip(MAX_TITLE_ROWS.min(sample.rows.len() / 2))
            .any(|row| filled(&row.fields) < sample.width);
        let is_misfit =
            |row: &Row| !row.fits(sample.width) || filled(&row.fields) == 1 && sample.width > 1 && !has_holes;
        let ends_title = |first: &usize| {
            let above = &rows[..*first];
            let row = &rows[*first];
            let is_set_apart = row.is_after_gap && !is_misfit(row);
            if above.iter().all(is_misfit) {
                !is_misfit(row)
                    && (is_header(*first) || above.iter().all(is_prose) || is_set_apart && above.iter().all(has_words))
            } else {
                is_set_apart && above.iter().all(is_prose) && is_header(*first)
            }
        };
        (1..rows.len()).find(ends_title).unwrap_or(0)
    }

    fn has_header(&self, sample: &Sample, first: usize, note: &mut impl FnMut(Diagnostic)) -> bool {
        let row = &sample.rows[first];
        // `-D` quotes a first row that could pass for a header.
        let is_own = self.file.is_paired && row.fields.iter().any(|field| field.is_quoted);
        match self.options.header {
            Header::Yes => true,
            Header::No => false,
            Header::Auto if is_own => false,
            Header::Auto if self.has_declared_names(row) && self.names_all_or_unlike(sample, first) => true,
            Header::Auto => {
                let verdict = sample.verdict(first, !self.file.is_paired);
                if verdict == Verdict::Header {
                    note(
                        Diagnostic::note("this row was taken for a header, and is not a fact")
                            .hint("--header no keeps it, and --header yes drops it quietly"),
                    );
                } else if verdict == Verdict::Doubtful {
                    note(
                        Diagnostic::warning("this row was read as a fact, but may be a header")
                            .hint("say which with --header yes or --header no"),
                    );
                }
                verdict == Verdict::Header
            }
        }
    }

    /// One value that happens to be a declared name does not make a header of a row of data.
    fn names_all_or_unlike(&self, sample: &Sample, first: usize) -> bool {
        let columns = self.file.declaration.as_ref().map_or(&[][..], |declaration| &declaration.input.columns);
        let is_found = |selector: &Selector| !matches!(selector, Selector::Name(name) if position_of(name, &sample.rows[first].texts).is_none());
        columns.len() != sample.width
            || columns.iter().all(|column| is_found(&column.selector))
            || sample.verdict(first, true) != Verdict::Data
    }
}
