//! Each predicate's true and undefined atoms as two files, written by all threads.

use std::fs::File;
use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::names::file_name;
use super::{FILE_BUFFER_BYTES, Format, Staging, Style, parquet};
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Error, Number, Result, Signature, Truth};
use crate::cluster::Peers;
use crate::engine::batch::Extension;
use crate::input::is_header_word;
use crate::rows::Decoder;
use crate::rows::{Cell, Page, Run, ValueCache};

/// Stages this process's share of `shown`, and returns the names of the files.
pub fn write_directory(
    shown: &[(Signature, Extension)],
    style: Style,
    decoder: &Decoder,
    staging: &Staging,
    peers: &Peers,
) -> Result<Vec<String>> {
    let part = (peers.count() > 1).then_some(peers.process);
    let mut files = Vec::new();
    for (signature, runs) in shown {
        let name = &signature.name;
        if name.is_empty() || name.contains(['/', '.', '\0']) {
            return Err(Error::input(format!("`{signature}` cannot be the name of a file")));
        }
        let is_overloaded = shown.iter().filter(|(other, _)| other.name == *name).count() > 1;
        for (truth, runs) in [Truth::True, Truth::Undefined].into_iter().zip(runs) {
            let file = file_name(signature, is_overloaded, truth, part, style.format);
            let unwritable = |cause: io::Error| Error::unwritable(&staging.destination(&file), cause);
            let pages: Vec<&Page> = runs.iter().flat_map(Run::pages).collect();
            let created = File::create(staging.path().join(&file)).map_err(unwritable)?;
            match style.format {
                Format::Parquet => parquet::write(created, signature, &pages, decoder)
                    .map_err(|cause| unwritable(io::Error::other(cause)))?,
                _ => write_lines(created, signature, truth, &pages, style, decoder, unwritable)?,
            }
            files.push(file);
        }
    }
    Ok(files)
}

fn write_lines(
    file: File,
    signature: &Signature,
    truth: Truth,
    pages: &[&Page],
    style: Style,
    decoder: &Decoder,
    unwritable: impl Fn(io::Error) -> Error + Sync,
) -> Result<()> {
    let file = Mutex::new(file);
    let frame = style.file_frame(signature, truth);
    let next = AtomicUsize::new(1);
    let is_table = matches!(style.format, Format::Csv | Format::Tsv);
    let write_page = |number: usize, values: &mut ValueCache, text: &mut Vec<u8>| {
        let cells = pages[number].load();
        let width = pages[number].width();
        values.load(&decoder.dictionary, cells.iter().copied());
        text.clear();
        for (position, row) in cells.chunks_exact(width).enumerate() {
            let quotes_texts =
                is_table && (number, position) == (0, 0) && could_be_header(&cells, width, pages.len() > 1, values);
            style.push_line(&frame, row[..signature.arity].iter().map(|cell| values.get(*cell)), quotes_texts, text);
            if text.len() >= FILE_BUFFER_BYTES {
                file.lock().write_all(text).map_err(&unwritable)?;
                text.clear();
            }
        }
        let mut entries = cells.iter().filter(|cell| is_table && !crate::rows::cell::is_inline(**cell));
        if entries.any(|cell| matches!(values.get(*cell), ValueRef::Text(text) if Number::parse(text).is_some())) {
            let warning = Diagnostic::warning(format!(
                "`{signature}` has texts that are spelled like numbers, and will read back as numbers"
            ));
            decoder.store.control.warn(
                warning.hint("declare their column `text` with `#input`, or write --format lp, jsonl or parquet"),
            );
        }
        file.lock().write_all(text).map_err(&unwritable)
    };
    if !pages.is_empty() {
        write_page(0, &mut ValueCache::default(), &mut Vec::new())?;
    }
    let threads = decoder.threads.min(pages.len() / 4 + 1);
    let written = decoder.store.in_parallel(threads, |_| {
        let (mut values, mut text) = Default::default();
        std::iter::from_fn(|| Some(next.fetch_add(1, Relaxed)).filter(|number| *number < pages.len())).try_for_each(
            |number| {
                decoder.store.control.check();
                write_page(number, &mut values, &mut text)
            },
        )
    });
    written.map(drop)
}

/// Whether the first row of `cells` could pass for a header. In quotes, it reads back as a fact.
fn could_be_header(cells: &[Cell], width: usize, has_more: bool, values: &ValueCache) -> bool {
    (0..width).any(|column| {
        let ValueRef::Text(text) = values.get(cells[column]) else { return false };
        let is_wordy = |below: &Cell| matches!(values.get(*below), ValueRef::Text(below) if below.starts_with(char::is_alphabetic));
        is_header_word(text) || cells.get(width + column).map_or(has_more, |below| !is_wordy(below) && text.contains(char::is_alphabetic))
    })
}
