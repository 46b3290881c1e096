//! Short rows that have nothing but integers.
//!
//! The ends of all the fields in a window are found at once, so reading one does not wait for the one before.

use super::record::is_separator;
use crate::base::processor::{non_digits, value_of_sixteen};
use crate::rows::{Staged, fixed, with_width};

/// Of an integer of 64 bits.
const MOST_DIGITS: usize = 19;
/// What is read from the start of an integer.
const FIELD_BYTES: usize = 24;
const WINDOW_BYTES: usize = 64;
const MOST_FIELDS: usize = WINDOW_BYTES / 2;
const VALUES_AT_ONCE: usize = 64;

/// Reads rows from `at` for as long as they are plain integers, and returns where it stopped.
pub fn integer_rows(bytes: &[u8], at: usize, separator: u8, width: usize, staged: &mut Staged) -> usize {
    with_width!(@among [1 2 3] width, N => rows_of_width::<N>(bytes, at, separator, width, staged))
}

#[inline(never)]
fn rows_of_width<const N: usize>(
    bytes: &[u8],
    mut at: usize,
    separator: u8,
    width: usize,
    staged: &mut Staged,
) -> usize {
    let width = fixed::<N>(width);
    let mut values = [0; VALUES_AT_ONCE + MOST_FIELDS];
    let mut count = 0;
    while let Some(bytes) = bytes[at..].first_chunk() {
        let mut window = Window::new(bytes, separator);
        let mut length = 0;
        while values.get_mut(count..count + width).and_then(|row| window.read_row(row)).is_some() {
            count += width;
            length = window.start;
        }
        if length == 0 {
            break;
        }
        at += length;
        if count >= VALUES_AT_ONCE {
            staged.push_integers(&values[..std::mem::take(&mut count)]);
        }
    }
    staged.push_integers(&values[..count]);
    at
}

struct Window<'a> {
    bytes: &'a [u8; WINDOW_BYTES + FIELD_BYTES],
    separator: u8,
    /// Where the next field starts.
    start: usize,
    /// The non-digits from there on.
    marks: u64,
}

impl<'a> Window<'a> {
    #[inline(always)]
    fn new(bytes: &'a [u8; WINDOW_BYTES + FIELD_BYTES], separator: u8) -> Self {
        let marks = non_digits(bytes.first_chunk().expect("the window is part of the bytes"));
        Self { bytes, separator, start: 0, marks }
    }

    /// Moves past the next non-digit, and returns it.
    #[inline(always)]
    fn next_mark(&mut self) -> Option<u8> {
        let at = std::num::NonZero::new(self.marks)?.trailing_zeros() as usize;
        self.marks &= self.marks - 1;
        self.start = at + 1;
        Some(self.bytes[at])
    }

    #[inline(always)]
    fn read_row(&mut self, row: &mut [i64]) -> Option<()> {
        let last = row.len() - 1;
        let marks_from_last_field_on = (0..last).fold(self.marks, |marks, _| marks & marks.wrapping_sub(1));
        if marks_from_last_field_on == 0 {
            return None;
        }
        for (column, value) in row.iter_mut().enumerate() {
            let is_negative = self.bytes[self.start] == b'-';
            if is_negative {
                self.next_mark()?;
            }
            let start = self.start;
            let mark = self.next_mark()?;
            *value = integer(&self.bytes[start % WINDOW_BYTES..], self.start - 1 - start, is_negative)?;
            let is_expected = if column == last {
                mark == b'\n' || mark == b'\r' && self.bytes[self.start] == b'\n' && self.next_mark().is_some()
            } else {
                is_separator(mark, self.separator)
            };
            is_expected.then_some(())?;
        }
        Some(())
    }
}

/// The integer of the `digits` that `bytes` starts with. `None` unless it is spelled plainly, and more bytes follow.
#[inline(always)]
pub fn integer(bytes: &[u8], digits: usize, is_negative: bool) -> Option<i64> {
    const WORD: u64 = 100_000_000;
    let field: &[u8; FIELD_BYTES] = bytes.first_chunk()?;
    if field[0] == b'0' {
        return (digits == 1).then_some(0);
    }
    let part = |start: usize, digits: usize| value_of(&field[start..], digits);
    let magnitude = if (1..=8).contains(&digits) {
        part(0, digits)
    } else if (9..=16).contains(&digits) {
        part(0, digits - 8) * WORD + part(digits - 8, 8)
    } else if (17..=MOST_DIGITS).contains(&digits) {
        part(0, digits - 16) * WORD * WORD + value_of_sixteen(*field[..digits].last_chunk()?)
    } else {
        return None;
    };
    let magnitude = i64::try_from(magnitude).ok()?;
    Some(if is_negative { -magnitude } else { magnitude })
}

/// The value of the first 1 to 8 of `bytes`. Each step joins neighbouring groups of digits.
#[inline(always)]
fn value_of(bytes: &[u8], digits: usize) -> u64 {
    let word = u64::from_le_bytes(*bytes.first_chunk().expect("a field has a word from any digit on"));
    let ones = word << (64 - 8 * digits) & 0x0f0f_0f0f_0f0f_0f0f;
    let pairs = ones.wrapping_mul(10 << 8 | 1) >> 8 & 0x00ff_00ff_00ff_00ff;
    let fours = pairs.wrapping_mul(100 << 16 | 1) >> 16 & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}
