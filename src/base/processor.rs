//! Instructions that every x86-64 processor has, and what takes their place elsewhere.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

/// Asks for the cache line of `items[index]`, which need not exist. Unlike a read, this holds nothing up.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub fn prefetch<T>(items: &[T], index: usize) {
    // SAFETY: x86-64 includes SSE, and a prefetch does not fault, whatever the address.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().wrapping_add(index).cast());
    }
}

/// A bit for each of `bytes` that is not a digit.
#[inline(always)]
pub fn non_digits(bytes: &[u8; 64]) -> u64 {
    let blocks = bytes.as_chunks().0.iter().rev();
    blocks.fold(0, |bits, block| bits << 16 | u64::from(non_digits_of_block(*block)))
}

#[inline(always)]
#[cfg(target_arch = "x86_64")]
fn non_digits_of_block(bytes: [u8; 16]) -> u16 {
    // SAFETY: x86-64 includes SSE2.
    unsafe {
        // The digits become the ten least of the signed bytes.
        let shifted = _mm_add_epi8(bytemuck::cast(bytes), _mm_set1_epi8((0x80 - b'0') as i8));
        _mm_movemask_epi8(_mm_cmpgt_epi8(shifted, _mm_set1_epi8(i8::MIN + 9))) as u16
    }
}

#[inline(always)]
#[cfg(not(target_arch = "x86_64"))]
fn non_digits_of_block(bytes: [u8; 16]) -> u16 {
    bytes.iter().rev().fold(0, |bits, byte| bits << 1 | u16::from(!byte.is_ascii_digit()))
}

/// The number that `digits` spell.
#[inline(always)]
#[cfg(target_arch = "x86_64")]
pub fn value_of_sixteen(digits: [u8; 16]) -> u64 {
    // SAFETY: x86-64 includes SSE2.
    let halves = unsafe {
        let ones = _mm_and_si128(bytemuck::cast(digits), _mm_set1_epi8(0x0f));
        let pairs = _mm_srli_epi16::<8>(_mm_mullo_epi16(ones, _mm_set1_epi16(10 << 8 | 1)));
        let fours = _mm_madd_epi16(pairs, _mm_set1_epi32(1 << 16 | 100));
        _mm_cvtsi128_si64(_mm_madd_epi16(_mm_packs_epi32(fours, fours), _mm_set1_epi32(1 << 16 | 10_000))) as u64
    };
    u64::from(halves as u32) * 100_000_000 + (halves >> 32)
}

#[inline(always)]
#[cfg(not(target_arch = "x86_64"))]
pub fn value_of_sixteen(digits: [u8; 16]) -> u64 {
    digits.iter().fold(0, |value, digit| 10 * value + u64::from(digit - b'0'))
}

/// A bit for each of `bytes` that is one of `marks`.
#[inline(always)]
#[cfg(target_arch = "x86_64")]
pub fn positions_of(marks: [u8; 3], bytes: [u8; 16]) -> u16 {
    // SAFETY: x86-64 includes SSE2.
    unsafe {
        let [first, second, third] = marks.map(|mark| _mm_cmpeq_epi8(bytemuck::cast(bytes), _mm_set1_epi8(mark as i8)));
        _mm_movemask_epi8(_mm_or_si128(_mm_or_si128(first, second), third)) as u16
    }
}

#[inline(always)]
#[cfg(not(target_arch = "x86_64"))]
pub fn positions_of(marks: [u8; 3], bytes: [u8; 16]) -> u16 {
    bytes.iter().rev().fold(0, |bits, byte| bits << 1 | u16::from(marks.contains(byte)))
}

/// A bit for each of `words` that is 0, or that equals `bits` outside those of `ignored`.
#[inline(always)]
#[cfg(target_arch = "x86_64")]
pub fn empty_or_alike(words: &[u32; 8], bits: u32, ignored: u32) -> u8 {
    // SAFETY: x86-64 includes SSE2.
    unsafe {
        let [front, back] = bytemuck::cast::<_, [__m128i; 2]>(*words).map(|half| {
            let alike =
                _mm_cmpeq_epi32(_mm_andnot_si128(_mm_set1_epi32(ignored as i32), half), _mm_set1_epi32(bits as i32));
            _mm_or_si128(alike, _mm_cmpeq_epi32(half, _mm_setzero_si128()))
        });
        _mm_movemask_epi8(_mm_packs_epi16(_mm_packs_epi32(front, back), _mm_setzero_si128())) as u8
    }
}

#[inline(always)]
#[cfg(not(target_arch = "x86_64"))]
pub fn empty_or_alike(words: &[u32; 8], bits: u32, ignored: u32) -> u8 {
    words.iter().rev().fold(0, |found, word| found << 1 | u8::from(*word == 0 || word & !ignored == bits))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_block_function_agrees_with_a_loop() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..1000 {
            let digits: [u8; 16] = std::array::from_fn(|_| random.u8(b'0'..=b'9'));
            assert_eq!(Ok(value_of_sixteen(digits)), str::from_utf8(&digits).unwrap().parse());
            let marked = positions_of(*b"137", digits);
            assert!((0..16).all(|at| (marked >> at & 1 == 1) == b"137".contains(&digits[at])));
            let words: [u32; 8] = std::array::from_fn(|_| random.u32(..4) << 30 | random.u32(..2));
            let alike = empty_or_alike(&words, 3 << 30, 0xff);
            assert!((0..8).all(|at| (alike >> at & 1 == 1) == (words[at] == 0 || words[at] >> 30 == 3)));
        }
    }

    #[test]
    fn only_digits_have_no_bit() {
        for (byte, position) in (0..=u8::MAX).zip((0..64).cycle()) {
            let mut bytes = [b'5'; 64];
            bytes[position] = byte;
            assert_eq!(non_digits(&bytes), u64::from(!byte.is_ascii_digit()) << position);
        }
    }
}
