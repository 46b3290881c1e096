//! Where the whole statements of a block end. One thread at a time looks for that, while the others may wait.

use memchr::{memchr2, memchr3, memmem, memrchr};

/// The bytes at the end of a block in which a statement is expected to end.
const TAIL_BYTES: usize = 1 << 10;

/// The length of the whole statements at the start of `bytes`, if there is one.
pub fn boundary(bytes: &[u8]) -> Option<usize> {
    boundary_in_tail(bytes, TAIL_BYTES).or_else(|| {
        let ends = Ends::of(bytes, true);
        // Whole lines make better excerpts, but a file may be one long line.
        ends.line.or(ends.statement)
    })
}

/// Only a block comment or an escaped line end goes on in the next line. Without those, any line can be read alone.
fn boundary_in_tail(bytes: &[u8], tail_bytes: usize) -> Option<usize> {
    let start = memrchr(b'\n', &bytes[..bytes.len().checked_sub(tail_bytes)?])? + 1;
    let (before, tail) = bytes.split_at(start);
    if before.ends_with(b"\\\n") || memmem::find(before, b"/*").is_some() {
        return None;
    }
    Some(start + Ends::of(tail, false).line?)
}

/// The last of each kind.
#[derive(Default)]
struct Ends {
    /// Of a line that is not within a statement.
    line: Option<usize>,
    statement: Option<usize>,
}

impl Ends {
    /// `is_between` tells whether `bytes` are known to start between two statements.
    fn of(bytes: &[u8], mut is_between: bool) -> Self {
        let mut ends = Self::default();
        let mut at = 0;
        while let Some(byte) = bytes.get(at) {
            let rest = &bytes[at + 1..];
            let skipped = match (byte, rest.first()) {
                (b'\n', _) if is_between => {
                    ends.line = Some(at + 1);
                    Some(0)
                }
                (b' ' | b'\t' | b'\r' | b'\n', _) => Some(0),
                (b'%', _) => memchr2(b'\n', b'\r', rest),
                (b'/', Some(b'*')) => memmem::find(&rest[1..], b"*/").map(|end| end + 3),
                (b'.', Some(b'.' | b'0'..=b'9')) => Some(1),
                (b'.', Some(_)) => {
                    is_between = true;
                    ends.statement = Some(at + 1);
                    Some(0)
                }
                (quote, _) => {
                    is_between = false;
                    if matches!(quote, b'"' | b'\'') { quoted_length(rest, *quote) } else { Some(0) }
                }
            };
            let Some(skipped) = skipped else { break };
            at += 1 + skipped;
        }
        ends
    }
}

/// The bytes up to and including the closing quote, or up to the end of the line.
fn quoted_length(bytes: &[u8], quote: u8) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr3(quote, b'\\', b'\n', bytes.get(at..)?)?;
        match bytes[at] {
            b'\\' => at += 2,
            b'\n' => return Some(at),
            _ => return Some(at + 1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_has_the_boundary_that_reading_it_all_would_find() {
        let pieces = ["p(1)", ".", ".\n", ".\r\n", "\n", "\r", " ", "\"", "'", "\\", "\\\n", "%", "/*", "*/", "5"];
        let mut random = fastrand::Rng::with_seed(1);
        let mut found = 0;
        for _ in 0..50_000 {
            let text: String = (0..random.usize(..20)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            if let Some(end) = boundary_in_tail(text.as_bytes(), random.usize(..16)) {
                assert_eq!(Some(end), Ends::of(text.as_bytes(), true).line, "{text:?}");
                found += 1;
            }
        }
        assert!(found > 2000, "{found}");
    }
}
