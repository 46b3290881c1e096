//! Lines of N-Triples that have three ordinary web addresses, as most do. Any other is left to the full parser.

/// Bits for the bytes that may stand in a host, and in a path.
const HOST: u8 = 1;
const PATH: u8 = 2;

static CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte: u8 = 0;
    while byte.is_ascii() {
        classes[byte as usize] = match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'.' | b'_' | b'~' => HOST | PATH,
            b'/' | b':' | b'@' | b'?' | b'!' | b'$' | b'&' | b'\''..=b',' | b';' | b'=' => PATH,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// If `text` starts with such a line, moves past it and returns its IRIs with their brackets.
pub fn plain_triple<'a>(text: &mut &'a str) -> Option<[&'a str; 3]> {
    let mut rest = *text;
    let mut iris = [""; 3];
    for iri in &mut iris {
        (*iri, rest) = rest.split_at(iri_length(rest.as_bytes())?);
        rest = rest.strip_prefix([' ', '\t'])?;
    }
    *text = rest.strip_prefix(".\n").or_else(|| rest.strip_prefix(".\r\n"))?;
    Some(iris)
}

/// Where the first such line after the first line starts, or else the end.
pub fn before_plain_triple(text: &str) -> usize {
    let mut starts = memchr::memchr_iter(b'\n', text.as_bytes()).map(|end| end + 1);
    starts.find(|start| plain_triple(&mut &text[*start..]).is_some()).unwrap_or(text.len())
}

#[inline(always)]
fn iri_length(bytes: &[u8]) -> Option<usize> {
    let host = bytes.strip_prefix(b"<http://").or_else(|| bytes.strip_prefix(b"<https://"))?;
    let mut rest = after(PATH, after(HOST, host).strip_prefix(b"/")?);
    if let Some(fragment) = rest.strip_prefix(b"#") {
        rest = after(PATH, fragment);
    }
    Some(bytes.len() - rest.strip_prefix(b">")?.len())
}

/// What follows the bytes of `class` at the start.
#[inline(always)]
fn after(class: u8, bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().position(|byte| CLASSES[usize::from(*byte)] & class == 0).unwrap_or(bytes.len())..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_full_parser_reads_the_same_from_each_line_that_is_taken() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut taken = 0;
        for _ in 0..20_000 {
            let mut line = b"<http://a.org/b> <https://c.d/e#f> <http://g/h?i=1> .\n".to_vec();
            for _ in 0..random.usize(..3) {
                line.insert(random.usize(..line.len()), random.u8(..128));
            }
            let line = String::from_utf8(line).unwrap();
            let mut rest = &line[..];
            let Some(iris) = plain_triple(&mut rest) else { continue };
            let mut parser = oxttl::NTriplesParser::new().for_slice(&line[..line.len() - rest.len()]);
            assert_eq!(parser.next().unwrap().unwrap().to_string(), iris.join(" "));
            taken += 1;
        }
        assert!((8000..15_000).contains(&taken), "{taken}");
    }
}
