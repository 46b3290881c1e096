//! A relation as Soufflé writes it.

use std::io::{self, Write};

use crate::base::notation::push_value;
use crate::base::value::ValueRef;
use crate::rows::Ordered;
use crate::syntax::souffle::Layout;

/// Writes the rows of `ordered`, whose columns have `names`.
pub fn write_rows(ordered: Ordered, layout: &Layout, names: &[&str], out: &mut dyn Write) -> io::Result<()> {
    if layout.has_header {
        writeln!(out, "{}", names.join(&layout.delimiter))?;
    }
    let mut text = String::new();
    for block in ordered {
        text.clear();
        block.for_each(|values, _| {
            for (position, value) in values[..names.len()].iter().enumerate() {
                text += if position > 0 { &layout.delimiter } else { "" };
                push_field(*value, layout.is_quoted, &mut text);
            }
            text += if names.is_empty() { "()\n" } else { "\n" };
        });
        out.write_all(text.as_bytes())?;
    }
    Ok(())
}

fn push_field(value: ValueRef<'_>, is_quoted: bool, line: &mut String) {
    if is_quoted && value.number().is_err() {
        let mut field = String::new();
        push_value(value, matches!(value, ValueRef::Compound(_)), &mut field);
        *line += &format!("\"{}\"", field.replace('"', "\"\""));
    } else {
        push_value(value, false, line);
    }
}
