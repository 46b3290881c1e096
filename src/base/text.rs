//! Text from outside: recognising its encoding, and making it safe to show.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

/// The encoding that `head` gives away, by a byte-order mark or by the zero bytes of UTF-16.
pub fn marked_encoding(head: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return Some(encoding);
    }
    let head = &head[..head.len().min(1024)];
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|byte| **byte == 0).count();
    let even = zeros(0);
    let odd = zeros(1);
    let pairs = head.len() / 2;
    if odd * 2 > pairs && even * 8 < odd {
        Some(UTF_16LE)
    } else if even * 2 > pairs && odd * 8 < even {
        Some(UTF_16BE)
    } else {
        None
    }
}

/// Whether lines end in a carriage return alone, as old Macintosh programs save them.
pub fn has_bare_returns(head: &[u8]) -> bool {
    let mut quoted = false;
    for (at, byte) in head.iter().enumerate() {
        match byte {
            b'"' => quoted = !quoted,
            b'\n' if !quoted => return false,
            b'\r' if !quoted => return head[at..].iter().find(|next| **next != b'\r') != Some(&b'\n'),
            _ => {}
        }
    }
    head.contains(&b'\r') && !head.contains(&b'\n')
}

/// `text` with an escape for each character that could steer a terminal. Tabs stay.
pub fn printable(text: &str) -> Cow<'_, str> {
    let steers = |character: char| {
        let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        reorders || character.is_control() && character != '\t'
    };
    if !text.contains(steers) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            '\n' => escaped.push_str("\\n"),
            '\r' => escaped.push_str("\\r"),
            _ if steers(character) => escaped.push_str(&format!("\\u{:04x}", u32::from(character))),
            _ => escaped.push(character),
        }
    }
    Cow::Owned(escaped)
}
