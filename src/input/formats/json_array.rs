//! Finding the rows of one JSON array, without holding all of it.

use crate::base::{Diagnostic, Result};
use crate::input::blocks::{Block, Blocks, count_lines};
use crate::input::compression::Stream;

/// The length of the array or object that `bytes` start with, if it ends within them.
pub fn row_length(bytes: &[u8]) -> Option<usize> {
    let mut depth = 0;
    let mut is_quoted = false;
    let mut at = 0;
    loop {
        match bytes.get(at)? {
            b'\\' if is_quoted => at += 1,
            b'"' => is_quoted = !is_quoted,
            b'[' | b'{' if !is_quoted => depth += 1,
            b']' | b'}' if !is_quoted && depth == 1 => return Some(at + 1),
            b']' | b'}' if !is_quoted => depth -= 1,
            _ => {}
        }
        if depth <= 0 {
            return None;
        }
        at += 1;
    }
}

/// Cuts after a row, so that each block starts with the `[` or the `,` before one.
fn after_rows(bytes: &[u8]) -> Option<usize> {
    let next_end = |end: &usize| {
        let row = bytes[*end..].trim_ascii_start().get(1..)?.trim_ascii_start();
        Some(bytes.len() - row.len() + row_length(row)?)
    };
    std::iter::successors(next_end(&0), next_end).last()
}

/// Passes the rows of the array in `stream` to `take`, a block at a time. There is at least one row.
pub fn for_each_block(
    file: &str,
    stream: Stream,
    mut take: impl FnMut(&Block<'_>, Vec<&str>) -> Result<()>,
) -> Result<()> {
    let mut blocks = Blocks::new(stream, 1, false);
    let mut bytes = Vec::new();
    let mut mark = '[';
    while let Some(first_line) = blocks.next(file, &after_rows, 1 << 19, &mut bytes)? {
        let text = str::from_utf8(&bytes).map_err(|cause| {
            Diagnostic::error("this line is not UTF-8")
                .on_line(file, first_line + count_lines(&bytes[..cause.valid_up_to()]))
        })?;
        let block = Block { file, text, first_line, is_last: blocks.is_at_end_of_file() };
        let mut rest = text.trim_ascii();
        let mut rows = Vec::new();
        while let Some(row) = rest.strip_prefix(mark).map(str::trim_ascii_start)
            && let Some(length) = row_length(row.as_bytes())
        {
            rows.push(&row[..length]);
            rest = row[length..].trim_ascii_start();
            mark = ',';
        }
        take(&block, rows)?;
        match rest {
            "]" if block.is_last => return Ok(()),
            "" if !block.is_last => {}
            _ => {
                return Err(
                    block.error(rest, Diagnostic::error("bad JSON: expected `,` and a whole row, or a last `]`"))
                );
            }
        }
    }
    Ok(())
}
