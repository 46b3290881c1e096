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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_digits_have_no_bit() {
        for (byte, position) in (0..=u8::MAX).zip((0..64).cycle()) {
            let mut bytes = [b'5'; 64];
            bytes[position] = byte;
            assert_eq!(non_digits(&bytes), u64::from(!byte.is_ascii_digit()) << position);
        }
    }
}
