//! Program files: their encodings, and the files that they include.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::ast::{SHOWN, Statement, StatementKind, Term, stated_truth};
use super::{Dialect, parse};
use crate::base::text::{has_bare_returns, marked_encoding};
use crate::base::{Diagnostic, Set, Source};

const MAX_PROGRAM_BYTES: u64 = 256 << 20;
/// Facts that one thread loads at a time.
const STRETCH_BYTES: usize = 64 << 10;
const MAX_INCLUDE_DEPTH: usize = 64;

/// Reads and decodes a program file. The path `-` is standard input.
pub fn read_source(path: &Path, notes: &mut Vec<Diagnostic>) -> Result<Arc<Source>, Diagnostic> {
    let is_stdin = path == Path::new("-");
    let name = if is_stdin { "<stdin>".to_owned() } else { path.display().to_string() };
    let unreadable = |cause: &dyn std::fmt::Display| Diagnostic::error(format!("cannot read {name}: {cause}"));
    let file: Box<dyn Read> =
        if is_stdin { Box::new(io::stdin()) } else { Box::new(File::open(path).map_err(|cause| unreadable(&cause))?) };
    // A vector that grows by doubling would need twice the room.
    let size = fs::metadata(path).map_or(0, |metadata| metadata.len().min(MAX_PROGRAM_BYTES));
    let mut bytes = Vec::with_capacity(size as usize + 1);
    file.take(MAX_PROGRAM_BYTES + 1).read_to_end(&mut bytes).map_err(|cause| unreadable(&cause))?;
    if bytes.len() as u64 > MAX_PROGRAM_BYTES {
        return Err(
            unreadable(&"it is larger than the limit of 256 MiB").hint("files of facts given with -F have no limit")
        );
    }
    let encoding = marked_encoding(&bytes).unwrap_or_else(|| {
        if str::from_utf8(&bytes).is_ok() {
            return UTF_8;
        }
        notes.push(Diagnostic::note(format!("{name} is not UTF-8, and was read as Windows-1252")));
        WINDOWS_1252
    });
    if encoding == WINDOWS_1252 && bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
        return Err(unreadable(&"it mixes UTF-8 with another encoding").hint("save it as UTF-8"));
    }
    let mut text =
        decode(bytes, encoding).ok_or_else(|| unreadable(&format!("it is not valid {}", encoding.name())))?;
    if has_bare_returns(text.as_bytes()) {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(Source::new(name, text))
}

/// UTF-8 is not copied.
fn decode(mut bytes: Vec<u8>, encoding: &'static Encoding) -> Option<String> {
    if encoding == UTF_8 {
        bytes.drain(..Encoding::for_bom(&bytes).map_or(0, |(_, length)| length));
        return String::from_utf8(bytes).ok();
    }
    let (text, is_damaged) = encoding.decode_with_bom_removal(&bytes);
    (!is_damaged).then(|| text.into_owned())
}

/// Parses `sources` and, once each, the files that they include. Those are appended to `sources`.
pub fn read_program(
    sources: &mut Vec<Arc<Source>>,
    dialect: Dialect,
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<Statement> {
    let given = std::mem::take(sources);
    let seen = given.iter().filter_map(|source| fs::canonicalize(&source.name).ok()).collect();
    let mut reader = Reader { seen, dialect, sources, diagnostics, statements: Vec::new() };
    for source in given {
        reader.read(source, 0);
    }
    reader.statements
}

/// Appends `statement`, or adds it to the stretch of facts before it.
fn push_condensed(statements: &mut Vec<Statement>, statement: Statement) {
    let is_plain = |term: &Term| !term.has(&|inner| inner.former().is_some() && !inner.is_structure());
    let fact = match &statement.kind {
        StatementKind::Rule { head, body } if head.arguments.iter().all(is_plain) && !head.name.starts_with(SHOWN) => {
            stated_truth(head, body).map(|truth| (head.signature(), truth))
        }
        _ => None,
    };
    match (fact, statements.last_mut()) {
        (None, _) => statements.push(statement),
        (Some(fact), Some(Statement { kind: StatementKind::Facts(held), span, .. }))
            if statement.span.end - span.start < STRETCH_BYTES =>
        {
            held.insert(fact);
            *span = span.to(statement.span);
        }
        (Some(fact), _) => statements.push(Statement { kind: StatementKind::Facts([fact].into()), ..statement }),
    }
}

struct Reader<'a> {
    seen: Set<PathBuf>,
    dialect: Dialect,
    sources: &'a mut Vec<Arc<Source>>,
    diagnostics: &'a mut Vec<Diagnostic>,
    statements: Vec<Statement>,
}

impl Reader<'_> {
    fn read(&mut self, source: Arc<Source>, depth: usize) {
        self.sources.push(Arc::clone(&source));
        let mut statements = Vec::new();
        parse(&source, self.dialect, self.diagnostics, |mut parsed| match parsed.len() {
            1 => push_condensed(&mut statements, parsed.remove(0)),
            _ => statements.append(&mut parsed),
        });
        for statement in statements {
            let StatementKind::Include(name) = &statement.kind else {
                self.statements.push(statement);
                continue;
            };
            let path = Path::new(&source.name).parent().unwrap_or(Path::new("")).join(name);
            if fs::canonicalize(&path).is_ok_and(|path| !self.seen.insert(path)) {
                continue;
            }
            let included = match depth {
                MAX_INCLUDE_DEPTH => Err(Diagnostic::error(format!("includes nest deeper than the limit of {depth}"))),
                _ => read_source(&path, self.diagnostics),
            };
            match included {
                Ok(included) => self.read(included, depth + 1),
                Err(problem) => self.diagnostics.push(source.place(statement.span, problem)),
            }
        }
    }
}
